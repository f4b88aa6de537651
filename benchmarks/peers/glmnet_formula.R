# Prints the seconds of a lasso path in glmnet from a data frame, with the building of its matrix.
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
data <- read.csv(args[1], stringsAsFactors = TRUE, na.strings = character())
formula <- as.formula(args[2]); family <- eval(parse(text = args[3])); ratio <- as.numeric(args[4])
run <- function(build) {
  frame <- model.frame(formula, data)
  x <- build(terms(frame), frame)[, -1]
  glmnet(x, model.response(frame), family, offset = model.offset(frame), lambda.min.ratio = ratio)
}
build <- get(args[5])
invisible(suppressWarnings(run(build)))
cat(median(replicate(3, system.time(suppressWarnings(run(build)))[["elapsed"]])))
