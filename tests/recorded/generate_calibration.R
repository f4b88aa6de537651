# Writes calibration.jsonl: what R makes of models of the first 312 patients of pbc, on the others and on all.
# Run it in this folder, with survival, rms, pROC, riskRegression and jsonlite.
library(survival)
suppressMessages(library(riskRegression))

write_case <- function(id, ...) {
  text <- jsonlite::toJSON(list(id = id, ...), auto_unbox = TRUE, digits = 10)
  cat(text, "\n", sep = "", file = "calibration.jsonl", append = TRUE)
}
d <- transform(read.csv("../../vignettes/pbc.csv"), died = as.numeric(status == 2))
# Whole months give ties, between deaths and censored times too.
d$months <- ceiling(d$time / 30)
training <- d[1:312, ]
exact <- list(epsilon = 1e-13)

unlink("calibration.jsonl")
for (rows in list(313:418, 1:418)) {
  new <- d[rows, ]
  p <- predict(glm(died ~ age + log(bili), binomial, training, control = exact), new, type = "response")
  figures <- rms::val.prob(p, new$died, pl = FALSE)
  smooth <- lowess(p, new$died, iter = 0, delta = 0)
  shown <- round(seq(1, nrow(new), length.out = 9))
  write_case(
    paste0("binomial-", nrow(new)), formula = "died ~ age + log(bili)", family = "binomial", rows = range(rows),
    expect = list(
      calibration_slope = figures[["Slope"]], brier = figures[["Brier"]],
      calibration_intercept = coef(glm(died ~ 1, binomial, new, offset = qlogis(p), control = exact))[[1]],
      auc = pROC::auc(new$died, p, quiet = TRUE)[[1]], auc_std_error = sqrt(pROC::var(pROC::roc(new$died, p, quiet = TRUE)))
    ),
    smooth = list(x = smooth$x[shown], y = smooth$y[shown])
  )
  eta <- predict(glm(died ~ age + log(bili) + offset(log(time)), poisson, training, control = exact), new)
  write_case(
    paste0("poisson-", nrow(new)), formula = "died ~ age + log(bili) + offset(log(time))", family = "poisson", rows = range(rows),
    expect = list(
      calibration_slope = coef(glm(died ~ I(eta - log(time)), poisson, new, offset = log(time), control = exact))[[2]],
      calibration_intercept = coef(glm(died ~ 1, poisson, new, offset = eta, control = exact))[[1]]
    )
  )
  for (setting in list(c("time", 1826), c("months", 49))) {
    horizon <- as.numeric(setting[2])
    left <- sprintf("Surv(%s, died)", setting[1])
    formula <- paste(left, "~ age + log(bili) + edema")
    fit <- coxph(as.formula(formula), training)
    risk <- 1 - as.vector(summary(survfit(fit, new), times = horizon)$surv)
    new$eta <- predict(fit, new)
    # Whoever is censored at the horizon itself keeps a weight in survival, and not in riskRegression.
    weights <- rttright(as.formula(paste(left, "~ 1")), new, times = horizon)
    is_case <- new$died == 1 & new[[setting[1]]] <= horizon
    brier <- weighted.mean((is_case - risk)^2, weights)
    auc <- weighted.mean(outer(risk[is_case], risk[!is_case], function(a, b) (a > b) + (a == b) / 2), weights[is_case] %o% weights[!is_case])
    if (setting[1] == "time") {
      score <- Score(list(risk), Surv(time, died) ~ 1, new, times = horizon, null.model = FALSE, se.fit = FALSE)
      stopifnot(all.equal(c(brier, auc), c(score$Brier$score$Brier, score$AUC$score$AUC)))
    }
    observed <- 1 - summary(survfit(as.formula(paste(left, "~ 1")), new), times = horizon)$surv
    by_sex <- summary(survfit(as.formula(paste(left, "~ sex")), new), times = horizon)
    write_case(
      paste("cox", setting[1], nrow(new), sep = "-"), formula = formula, family = "cox", rows = range(rows), horizon = horizon,
      expect = list(
        calibration_slope = coef(coxph(as.formula(paste(left, "~ eta")), new))[[1]],
        actual_over_expected = observed / mean(risk), brier = brier, auc = auc
      ),
      by_sex = list(risk = 1 - by_sex$surv, error = by_sex$std.err)
    )
  }
}
