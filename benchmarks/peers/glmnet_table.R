# Prints the seconds of a lasso path and of its cross-validation in glmnet, each from the data frame and with the
# faster of a dense and a sparse matrix. See any_table.py for the files.
suppressMessages({library(glmnet); library(survival)})
args <- commandArgs(TRUE)
folder <- args[1]; formula <- as.formula(args[2]); family <- args[3]
data <- read.csv(file.path(folder, "data.csv"), stringsAsFactors = TRUE, na.strings = character())
lambda <- scan(file.path(folder, "lambda"), quiet = TRUE); fold <- scan(file.path(folder, "fold"), quiet = TRUE)
response <- all.vars(formula[[2]])

# A formula would take longer than the fit on thousands of numeric columns.
numbers <- function() list(x = as.matrix(data[setdiff(names(data), response)]), y = eval(formula[[2]], data))
by_formula <- function(build) function() {
  frame <- model.frame(formula, data)
  list(x = build(terms(frame), frame)[, -1], y = model.response(frame), offset = model.offset(frame))
}
is_plain <- identical(formula[[3]], quote(.)) && all(sapply(data[setdiff(names(data), response)], is.numeric))
builders <- if (is_plain) list(numbers) else list(by_formula(sparse.model.matrix), by_formula(model.matrix))
if (!is_plain && prod(dim(builders[[1]]()$x)) > 3e7) builders <- builders[1]

seconds <- function(fit, build, ...) {
  run <- function() with(build(), suppressWarnings(
    fit(x, y, family = family, offset = if (is.numeric(offset)) offset, lambda = lambda, ...)
  ))
  once <- function() { start <- Sys.time(); run(); as.numeric(Sys.time() - start, units = "secs") }
  first <- once()
  if (first > 5) first else median(replicate(if (first > 0.5) 3 else 9, once()))
}
paths <- sapply(builders, function(build) seconds(glmnet, build))
cat(min(paths), seconds(cv.glmnet, builders[[which.min(paths)]], foldid = fold))
