# Writes variances.jsonl: the variances that mgcv finds for the Gaussian priors behind pen_weights="reml".
# Run it in this folder, with mgcv and jsonlite.
library(mgcv)
source("priors.R")

record <- function(id, data, formula, family, response, blocks, free = NULL, weights = NULL, offset = NULL) {
  d <- read_table(data)
  blocks <- eval(substitute(blocks), d)
  columns <- setNames(blocks, paste0("z", seq_along(blocks)))
  penalties <- lapply(columns, function(z) list(diag(ncol(z))))
  columns$free <- eval(substitute(free), d)
  model <- reformulate(names(columns), response)
  columns[[response]] <- d[[response]]
  environment(model) <- environment()
  w <- if (is.null(weights)) rep(1, nrow(d)) else d[[weights]]
  o <- if (is.null(offset)) rep(0, nrow(d)) else d[[offset]]
  # bam iterates on the working model, as penalized quasi-likelihood does.
  fit <- bam(model, family, columns, w, offset = o, paraPen = penalties, control = list(epsilon = 1e-11))
  case <- list(
    id = id, data = data, formula = paste(response, "~", formula), family = c(sub("quasi", "", family$family), family$link),
    args = Filter(length, list(weights = weights, offset = offset)), mgcv = format(packageVersion("mgcv")),
    expect = list(
      dispersion = fit$sig2, deviations = as.list(setNames(sqrt(fit$sig2 / fit$sp), names(blocks))),
      eta_head = as.vector(head(model.matrix(fit) %*% coef(fit), 25))
    )
  )
  cat(jsonlite::toJSON(case, auto_unbox = TRUE, digits = 10), "\n", sep = "", file = "variances.jsonl", append = TRUE)
}

unlink("variances.jsonl")
tariff <- 'p(region, pen="ridge") + p(factor(age), pen="flasso") + p(mileage) + fuel'
families <- list(y_normal = gaussian(), y_binary = binomial(), y_count = quasipoisson(), y_positive = Gamma("log"))
for (response in names(families)) {
  record(
    paste0("tariff-", response), "policies", tariff, families[[response]], response,
    list(region = indicators(region), "factor(age)" = steps(age), mileage = scale(mileage)), fuel,
    offset = if (response == "y_count") "log_exposure"
  )
}
record(
  "weights", "policies", 'p(region, pen="ridge") + p(mileage, pen="ridge") + fuel', gaussian(), "y_normal",
  list(region = indicators(region), mileage = cbind(mileage / sd(rep(mileage, w)))), fuel,
  weights = "w"
)
record(
  "pair-of-factors", "warpbreaks", 'wool + p(tension, pen="ridge") + p(wool, tension, pen="table")', quasipoisson(), "breaks",
  list(tension = indicators(tension), "wool:tension" = pair(centred(indicators(wool)), centred(indicators(tension)))), wool
)
inner <- c(50.3, 50.5, 50.8, 51.1, 51.3)
for (response in c("y_normal", "y_count")) {
  record(
    paste0("trend-", response), "surfaces",
    'p(zone.lat, pen="trend", bins=c(50.3, 50.5, 50.8, 51.1, 51.3)) + p(factor(zone), pen="ridge")',
    families[[response]], response, c(trend("zone.lat", zone.lat, inner), list("factor(zone)" = indicators(zone)))
  )
}
record(
  "curve", "surfaces", 'p(a, pen="trend", bins=c(22, 24, 28, 30, 34)) + p(b, pen="trend", bins=c(20, 30, 50, 60))',
  gaussian(), "y_normal", c(trend("a", a, c(22, 24, 28, 30, 34)), trend("b", b, c(20, 30, 50, 60)))
)
record(
  "number-by-factor", "surfaces", 'a + p(factor(b.binned), pen="ridge") + p(a, factor(b.binned), pen="table", bins=c(24, 28, 34))',
  gaussian(), "y_normal",
  list("factor(b.binned)" = indicators(b.binned), "a:factor(b.binned)" = pair(number_side(a, c(24, 28, 34)), centred(indicators(b.binned)))), a
)
