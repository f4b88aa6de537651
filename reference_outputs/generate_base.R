# Writes base_functions.jsonl, base_streams.jsonl, cox.jsonl and multinomial.jsonl, and their tables in data/.
# Needs R with MASS, splines, survival, nnet, glmnet and jsonlite. Run from this folder: Rscript generate_base.R

suppressMessages({ library(splines); library(survival); library(glmnet); library(jsonlite) })

cases <- list()
record <- function(file, case) cases[[file]] <<- c(cases[[file]], toJSON(case, auto_unbox = TRUE, digits = NA, null = "null", na = "null"))
plain <- function(x) if (is.matrix(x)) unname(unclass(x)[, , drop = FALSE]) else I(as.vector(x))
save_table <- function(name, frame) {
  write.csv(frame, file.path("data", paste0(name, ".csv")), row.names = FALSE)
  factors <- Filter(is.factor, frame)
  write(toJSON(lapply(factors, function(f) list(levels = I(levels(f)), ordered = is.ordered(f))), auto_unbox = TRUE),
        file.path("data", paste0(name, ".levels.json")))
  frame
}

# Formula functions: the model matrix of the first 40 rows, and that of the others by what was learnt from those.
set.seed(7)
n <- 52
terms_table <- save_table("terms", data.frame(
  y = round(rnorm(n), 3), a = round(c(runif(40, 10, 50), runif(12, 2, 60)), 2), b = round(rexp(n), 3) + 0.005, k = sample(0:4, n, TRUE, c(8, 2, 2, 1, 2)),
  f = factor(sample(c("lo", "mid", "hi"), n, TRUE), c("lo", "mid", "hi")), g = sample(c("x", "Y", "z"), n, TRUE),
  gap = ifelse(seq_len(n) %% 7 == 0, NA, round(rnorm(n), 2))))
fixed <- c(
  'cut(a, c(-Inf, 20, 30, Inf))', 'cut(a, c(0, 20.12345, 20.12346, 40, 99))', 'cut(a * 1000, c(0, 2e4, 35000, 1e5), dig.lab = 6)',
  'cut(k, 0:4, right = FALSE, include.lowest = TRUE)', 'cut(k, c(4, 0, 2), c("A", "B"), TRUE)', 'cut(a, br = c(0, 30, 70), lab = 1:2)',
  'findInterval(k, c(1, 3, 4), rightmost.closed = TRUE)', 'findInterval(k, 1:3, left.open = TRUE, all.inside = TRUE)',
  'findInterval(k, c(0, 2), TRUE, FALSE, TRUE)', 'ns(a, 1)', 'ns(a, df = 5, intercept = TRUE)', 'ns(a, knots = 30)',
  'ns(a, 3, Boundary.knots = c(15, 45))', 'ns(b, 6)', 'bs(a)', 'bs(a, 6, degree = 2)', 'bs(a, NULL, c(20, 30), 1, TRUE)',
  'bs(a, df = 5, Boundary.knots = c(20, 40))', 'bs(pmax(a, 25), df = 7)', 'bs(k, df = 5)', 'bs(pmin(a, 30), df = 7)', 'ns(pmax(a, 28), 3)', 'bs(a, knots = c(25, 25, 35))', 'poly(a, 5)', 'poly(a, degree = 2, raw = T)',
  'poly(a, b, k, degree = 2)', 'poly(cbind(a, b), degree = 3)', 'scale(a, center = FALSE)', 'scale(cbind(a, b), scale = c(2, 3))',
  'interaction(f, g, sep = "_", lex.order = TRUE)', 'interaction(f, k > 1)', 'paste(f, k > 1, sep = "-")', 'paste0("v", k)',
  'factor(k, 4:0, letters5)', 'factor(k, 0:4, "L")', 'factor(ifelse(k > 2, NA, k), exclude = NULL)', 'addNA(factor(sign(gap)))',
  'ordered(f)', 'ordered(k, levels = c(0, 2, 1, 3, 4))', 'relevel(f, 3)', 'relevel(factor(g), ref = "z")', 'as.numeric(f)', 'as.character(k > 1)',
  'C(f, base = 2)', 'C(f, contr.treatment(3, base = 2))', 'C(f, contr.treatment, base = 3)', 'C(f, contr.treatment(levels(f), base = 2))',
  'C(f, contr.sum(3))', 'C(f, contr.poly, 1)', 'C(f, treatment)', 'C(factor(k), contr.SAS(5))',
  'round(b, 2)', 'round(a + 0.005, 2)', 'round(k/2)', 'round(a * 5, -1)', 'signif(a, 3)', 'signif(b * 1e-3, 1)', 'trunc(-a)', 'as.integer(-b * 3)',
  'log(a, base = 3)', 'log(base = 2, a)', 'pmin(a, 30, 10 * k + 15)', 'pmin(gap, 0, na.rm = TRUE)', 'pnorm(b, 1, 2, lower.tail = FALSE)',
  'qnorm(a/100, sd = 2)', 'plogis(a, 30, 5, log.p = TRUE)', 'acos(a/70)', 'asinh(b)', 'I(-a %% 7)', 'I(a %/% -7)', 'I(k %in% c(4:3, 0))',
  'I(is.na(gap) | gap > 0)', 'I(!is.na(gap) & gap > 0)', 'ifelse(k > 1, g, "none")', 'ifelse(k > 1, as.character(f), 0)', 'I(g != "Y")',
  'cbind(a, b, k)[, c(TRUE, FALSE, TRUE)]', 'cbind(a, b, k)[, c("k", "a")]', 'cbind(a, b, k)[, -(1:2)]', 'poly(a, 3, raw = TRUE)[, 3:2]',
  'cut(a, seq(0, 70, length.out = 4))', 'cut(b, seq(0, 9.1, by = 0.7))', 'cut(a, seq(70, 0, -35))', 'I(a > c(20, 30)[2])')
# R computes these again from the new rows, where we keep the training value.
summarizing <- c(
  'cut(a, 4)', 'cut(a, quantile(a, seq(0, 1, 0.2)), include.lowest = TRUE)', 'cut(k, unique(quantile(k)), include.lowest = TRUE)',
  'I(a - mean(a, 0.1))', 'I(a - mean(gap, na.rm = TRUE))', 'I(a/max(b, 10))', 'I(a/min(b, k + 1, 3))', 'I(a * sum(k, b))', 'I(a/IQR(a))',
  'I(a/mad(a))', 'I(a/sd(gap, TRUE))', 'I(a * var(a, b))', 'I(a - median(a))', 'I(a/range(a)[2])', 'I(a * nlevels(f))',
  'factor(g, levels = sort(unique(g), decreasing = TRUE))', sprintf('I(a - quantile(b, 0.3, type = %d))', 1:9))
letters5 <- c("e", "d", "c", "b", "a")
for (term in c(fixed, summarizing)) {
  formula <- paste("y ~", term)
  model <- suppressWarnings(lm(as.formula(formula), terms_table[1:40, ]))
  expect <- list(names = I(colnames(model.matrix(model))[-1]), x = plain(model.matrix(model)[, -1, drop = FALSE]))
  model$coefficients[] <- seq_along(model$coefficients)
  new <- tryCatch(suppressWarnings(model.matrix(delete.response(terms(model)), model.frame(delete.response(terms(model)), terms_table[41:n, ],
    na.action = na.pass, xlev = model$xlevels), contrasts.arg = model$contrasts)), error = function(e) NULL)
  if (term %in% fixed && !is.null(new)) expect$x_new <- plain(new[, -1, drop = FALSE])
  record("base_functions", list(id = term, call = "lqa_formula", data = "terms", formula = formula, tol = 1e-10, expect = expect))
}

# Random streams: each draw is followed by a uniform, which shows that as many numbers were used.
sigma <- matrix(c(4, 1, 0.5, 1, 3, -0.2, 0.5, -0.2, 1), 3)
draws <- list(
  sample = list(list(10, 25, replace = TRUE), list(5735, 30, replace = TRUE), list(100000, 12, replace = TRUE), list(1, 3, replace = TRUE), list(64, 20, replace = TRUE)),
  runif = list(list(6, -2, 5), list(5, c(0, 1, 3), 3)),
  rbinom = list(list(30, 10, 0.3), list(30, 59, 0.5), list(30, 200, 0.9), list(24, c(0, 1, 5, 40), c(0.2, 1, 0.7, 0, 0.5)), list(20, 1e5, 2e-4)),
  rpois = list(list(40, 0.12), list(40, 9.99), list(30, c(0, 1, 2.5, 7))),
  mvrnorm = list(list(6, c(1, 2, 3), sigma), list(1, c(0, 0, 0), sigma), list(5, rep(0, 4), diag(c(1, 4, 2, 3))), list(4, c(0, 0), matrix(c(1, 0.5, 0.5, 1), 2))))
for (kind in c("Rejection", "Rounding")) for (name in names(draws)) for (k in seq_along(draws[[name]])) {
  if (kind == "Rounding" && name != "sample") next
  args <- draws[[name]][[k]]
  suppressWarnings(set.seed(k, sample.kind = kind))
  value <- do.call(if (name == "mvrnorm") MASS::mvrnorm else name, args) - (name == "sample")
  record("base_streams", list(id = paste(name, k, kind), call = name, seed = k, sample_kind = kind, args = unname(args[!nzchar(c(names(args), rep("", 3))[seq_along(args)])]),
    replace = isTRUE(args$replace), tol = 1e-12, expect = list(values = plain(value), following = runif(1))))
}

# Cox: survival's maximum likelihood, curves and concordance, and glmnet's lasso.
set.seed(11, sample.kind = "Rejection")
n <- 160
x <- matrix(round(rnorm(4 * n), 3), n, dimnames = list(NULL, paste0("x", 1:4)))
stage <- factor(sample(c("I", "II", "III"), n, TRUE))
event <- rexp(n, exp(x %*% c(0.7, -0.5, 0, 0.2) + 0.5 * as.integer(stage)) / 60); end <- runif(n, 0, 60)
time <- ceiling(pmin(event, end))
lifetimes <- save_table("lifetimes", data.frame(x, stage, site = factor(sample(c("A", "B", "C"), n, TRUE)), time, status = as.integer(event <= end),
  start = floor(time * runif(n) * rbinom(n, 1, 0.6)), w = round(runif(n, 0.3, 3), 2), shift = round(rnorm(n, 0, 0.3), 2), subject = rep(1:40, 4)))
times <- c(0.5, 3, 10, 25, 100)
for (ties in c("efron", "breslow")) for (left in c("Surv(time, status)", "Surv(start, time, status)")) for (extra in c("", "+ strata(site)", "+ offset(shift)")) for (weighted in c(FALSE, TRUE)) {
  formula <- paste(left, "~ x1 + x2 + stage", extra)
  weights <- if (weighted) lifetimes$w else rep(1, n)
  fit <- coxph(as.formula(formula), lifetimes, weights = weights, ties = ties, robust = FALSE, eps = 1e-13, toler.chol = 1e-14, model = TRUE)
  error <- function(unit) plain(sqrt(colSums(resid(fit, "dfbeta", collapse = unit, weighted = TRUE)^2)))
  expect <- list(names = I(names(coef(fit))), coefficients = plain(coef(fit)), deviance = -2 * fit$loglik[2], martingale_head = plain(head(resid(fit), 20)),
    concordance = concordance(fit)$concordance, model_errors = plain(sqrt(diag(vcov(fit)))), robust_errors = error(seq_len(n)), cluster_errors = error(lifetimes$subject))
  if (extra != "+ offset(shift)")
    expect$survival = t(sapply(1:4, function(i) summary(survfit(fit, lifetimes[i, ]), times = times, extend = TRUE)$surv))
  record("cox", list(id = paste(ties, formula, weighted), call = "lqa_formula", data = "lifetimes", formula = formula, ties = ties,
    weights = if (weighted) "w", lambda_ = 0, times = times, tol = 1e-7, expect = expect))
}
for (strata in c(FALSE, TRUE)) for (lambda in c(0.1, 0.02)) {
  y <- Surv(time, lifetimes$status)
  fit <- glmnet(x, if (strata) stratifySurv(y, lifetimes$site) else y, "cox", lambda = lambda * c(4, 2, 1), thresh = 1e-16)
  record("cox", list(id = paste("glmnet", lambda, strata), call = "lqa_formula", data = "lifetimes", ties = "breslow", lambda_ = lambda * sqrt(n), tol = 1e-3,
    formula = paste("Surv(time, status) ~ x1 + x2 + x3 + x4", if (strata) "+ strata(site)"), expect = list(coefficients = plain(coef(fit)[, 3]))))
}

# Multinomial: nnet's maximum likelihood, and glmnet's lasso and grouped lasso.
chances <- exp(cbind(0, x[, 1] - 0.3, x[, 2] - x[, 1] + 0.4, 0.5 * x[, 3], -x[, 2] - 1))
class <- factor(apply(chances, 1, function(p) sample(5, 1, prob = p)), labels = c("none", "mild", "fair", "bad", "worst"))
classes <- save_table("classes", data.frame(x, class, w = lifetimes$w))
for (weighted in c(FALSE, TRUE)) {
  weights <- if (weighted) classes$w else rep(1, n)
  common <- list(call = "lqa_formula", data = "classes", formula = "class ~ x1 + x2 + x3 + x4", weights = if (weighted) "w")
  fit <- nnet::multinom(class ~ x1 + x2 + x3 + x4, classes, weights = weights, reltol = 1e-16, maxit = 2000, trace = FALSE)
  record("multinomial", c(common, list(id = paste("nnet", weighted), penalty = "lasso", lambda_ = 0, tol = 1e-6,
    expect = list(deviance = deviance(fit), probabilities_head = plain(head(fitted(fit), 10))))))
  for (type in c("ungrouped", "grouped")) for (lambda in c(0.06, 0.01)) {
    fit <- glmnet(x, class, "multinomial", weights = weights, lambda = lambda * c(4, 2, 1), thresh = 1e-16, type.multinomial = type)
    record("multinomial", c(common, list(id = paste("glmnet", type, lambda, weighted), penalty = if (type == "grouped") "group_lasso" else "lasso",
      lambda_ = lambda * sqrt(sum(weights)), tol = 1e-5, expect = list(coefficients = plain(sapply(coef(fit), function(b) b[, 3])), deviance = deviance(fit)[3],
      probabilities_head = plain(predict(fit, x[1:10, ], type = "response")[, , 3])))))
  }
}

for (file in names(cases)) writeLines(cases[[file]], paste0(file, ".jsonl"))
