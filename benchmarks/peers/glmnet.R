# Times a path in glmnet. See peer_paths.py for the files.
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
folder <- args[1]; family <- args[2]; n <- as.integer(args[3]); p <- as.integer(args[4])
options <- eval(parse(text = sprintf("list(%s)", args[5])))
read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
x <- if (file.exists(file.path(folder, "x"))) matrix(read("x"), n) else
  sparseMatrix(i = read("indices") + 1, p = read("indptr"), x = read("data"), dims = c(n, p))
y <- read("y"); lambda <- read("lambda")
if (family == "cox") y <- survival::Surv(y[1:n], y[-(1:n)])
if (length(lambda)) options$lambda <- lambda
run <- function() do.call(glmnet, c(list(quote(x), quote(y), family), options))
repeats <- if (system.time(fit <- run())[["elapsed"]] > 3) 3 else 7
seconds <- median(replicate(repeats, system.time(run())[["elapsed"]]))
writeBin(c(seconds, if (length(lambda)) as.vector(as.matrix(coef(fit)))), file.path(folder, "result"))
