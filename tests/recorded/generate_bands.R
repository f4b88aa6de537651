# Writes bands.jsonl: standard errors of effects from mgcv's posterior, and Wald's from glm and coxph.
# Run it in this folder, with mgcv, survival and jsonlite.
library(mgcv)
library(survival)
source("priors.R")

write_case <- function(id, data, formula, family, errors, args = list()) {
  case <- list(id = id, data = data, formula = formula, family = family, args = args, errors = errors)
  cat(jsonlite::toJSON(case, auto_unbox = TRUE, digits = 10), "\n", sep = "", file = "bands.jsonl", append = TRUE)
}

# Each of `read` has a row for each level or knot, and a column for each of the blocks that it is named after.
posterior <- function(id, data, formula, family, response, blocks, read, free = NULL, offset = NULL) {
  d <- read_table(data)
  blocks <- eval(substitute(blocks), d)
  read <- eval(substitute(read), c(d, list(blocks = blocks)))
  columns <- setNames(blocks, paste0("z", seq_along(blocks)))
  penalties <- lapply(columns, function(z) list(diag(ncol(z))))
  columns$free <- eval(substitute(free), d)
  model <- reformulate(names(columns), "y")
  environment(model) <- environment()
  columns$y <- d[[response[1]]]
  o <- if (is.null(offset)) rep(0, nrow(d)) else d[[offset]]
  is_cox <- length(response) == 2
  event <- d[[tail(response, 1)]]
  fit <- if (is_cox) gam(model, family, columns, event, paraPen = penalties) else
    bam(model, family, columns, offset = o, paraPen = penalties, control = list(epsilon = 1e-11))
  owner <- c(if (!is_cox) "", rep(sub(" .*", "", names(blocks)), sapply(blocks, ncol)))
  errors <- lapply(setNames(nm = names(read)), function(name) {
    k <- which(owner == name)
    sqrt(rowSums(read[[name]] %*% fit$Vp[k, k] * read[[name]]))
  })
  name <- if (is_cox) "cox" else c(sub("quasi", "", family$family), family$link)
  write_case(id, data, formula, name, errors, Filter(length, list(offset = offset, pen_weights = "reml")))
}

at_values <- function(columns, x, values = sort(unique(x))) columns[match(values, x), , drop = FALSE]
# A trend's columns are linear between its knots, and its effect averages 0 over the rows.
at_knots <- function(blocks, x, inner) {
  columns <- centred(do.call(cbind, blocks))
  rises <- cbind(1, ramps(x, with_ends(x, inner)))
  cbind(1, ramps(with_ends(x, inner), with_ends(x, inner))) %*% qr.solve(rises, columns)
}

unlink("bands.jsonl")
families <- list(y_normal = gaussian(), y_binary = binomial(), y_count = quasipoisson(), y_positive = Gamma("log"))
for (response in names(families)) {
  offset <- if (response == "y_count") "log_exposure"
  posterior(
    paste0("ridge-", response), "policies", paste(response, '~ p(region, pen="ridge") + fuel'), families[[response]],
    response, list(region = indicators(region)), list(region = at_values(blocks$region, region)), fuel, offset
  )
  posterior(
    paste0("flasso-", response), "policies", paste(response, '~ p(age, pen="flasso") + fuel'), families[[response]],
    response, list(age = steps(age)), list(age = at_values(blocks$age, age)), fuel, offset
  )
}
inner <- c(22, 24, 28, 30, 34)
for (response in c("y_normal", "y_count")) {
  posterior(
    paste0("trend-", response), "surfaces", paste(response, '~ p(a, pen="trend", bins=c(22, 24, 28, 30, 34))'),
    families[[response]], response, trend("a", a, inner), list(a = at_knots(blocks, a, inner))
  )
}

read_table <- function(name) transform(read.csv("../../vignettes/pbc.csv"), died = status == 2)
posterior(
  "ridge-cox", "pbc", 'Surv(time, status == 2) ~ p(factor(edema), pen="ridge") + age', cox.ph(), c("time", "died"),
  list(`factor(edema)` = indicators(edema)), list(`factor(edema)` = diag(3)), age
)

wald <- function(id, formula, family, fit, df = Inf) {
  errors <- sqrt(diag(vcov(fit))) * qt(0.975, df) / qnorm(0.975)
  by_term <- list(age = errors["age"], sex = c(0, errors["sexm"]), `factor(edema)` = c(0, errors[grep("edema", names(errors))]))
  write_case(id, "pbc", formula, family, lapply(by_term, function(e) I(unname(e))), list(lambda_ = 0))
}
d <- read_table("pbc")
right <- "~ age + sex + factor(edema)"
formula <- paste("Surv(time, status == 2)", right, "+ strata(stage)")
wald("wald-cox", formula, "cox", coxph(as.formula(formula), d))
families <- list(albumin = gaussian(), `status == 2` = binomial("probit"), stage = poisson(), bili = Gamma("log"))
for (response in names(families)) {
  family <- families[[response]]
  fit <- glm(as.formula(paste(response, right)), family, d, control = list(epsilon = 1e-14, maxit = 200))
  df <- if (family$family %in% c("gaussian", "Gamma")) fit$df.residual else Inf
  wald(paste0("wald-", family$family), paste(response, right), c(family$family, family$link), fit, df)
}
