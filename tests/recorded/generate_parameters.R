# Writes parameters.jsonl: θ from MASS's glm.nb, and Tweedie's power from mgcv's tw(), without any penalty.
# Run it in this folder, with MASS, mgcv and jsonlite. A simulated response is recorded with its case.
library(MASS)
library(mgcv)

record <- function(id, data, formula, family, link = "log", weights = NULL, simulated = NULL) {
  d <- read.csv(sprintf("../../reference_outputs/data/%s.csv", data))
  set.seed(1)
  d$y <- eval(substitute(simulated), d)
  if (!is.null(d[["y"]])) d$y <- signif(d$y, 6)
  prior <- if (is.null(weights)) rep(1, nrow(d)) else d[[weights]]
  model <- as.formula(formula)
  if (family == "tweedie") {
    fit <- gam(model, tw(), d, prior, method = "ML", control = list(epsilon = 1e-12, newton = list(conv.tol = 1e-10)))
    parameter <- fit$family$getTheta(TRUE)
  } else {
    fit <- do.call(glm.nb, list(model, d, prior, link = as.name(link), control = glm.control(1e-13, 200)))
    parameter <- fit$theta
  }
  case <- list(
    id = id, data = data, formula = formula, family = c(family, link), weights = weights, y = d[["y"]],
    expect = list(parameter = parameter, coefficients = unname(coef(fit)), deviance = deviance(fit))
  )
  line <- jsonlite::toJSON(Filter(length, case), auto_unbox = TRUE, digits = 10)
  cat(line, "\n", sep = "", file = "parameters.jsonl", append = TRUE)
}

unlink("parameters.jsonl")
record("breaks", "warpbreaks", "breaks ~ wool + tension", "negative_binomial")
record("breaks-sqrt", "warpbreaks", "breaks ~ wool + tension", "negative_binomial", "sqrt")
record("surfaces", "surfaces", "y_count ~ a + b", "negative_binomial")
record(
  "clumped", "policies", "y ~ mileage + fuel + offset(log_exposure)", "negative_binomial", weights = "w",
  simulated = rnegbin(length(age), exp(log_exposure + mileage / 30), 0.15)
)
record("power-low", "policies", "y ~ mileage + fuel", "tweedie", simulated = rTweedie(exp(mileage / 30), 1.2, 2))
record(
  "power-sparse", "policies", "y ~ mileage + offset(log_exposure)", "tweedie",
  simulated = rTweedie(100 * exp(log_exposure + mileage / 30), 1.6, 80)
)
record(
  "power-copies", "policies", "y ~ mileage + fuel", "tweedie", weights = "w",
  simulated = rTweedie(exp(mileage / 10), 1.8, 1)
)
