# Times a lasso path in glmnet. See peer_paths.py for the files.
suppressMessages(library(glmnet))
args <- commandArgs(TRUE)
folder <- args[1]; family <- args[2]; n <- as.integer(args[3]); p <- as.integer(args[4])
read <- function(name) {
  path <- file.path(folder, name)
  readBin(path, "double", file.size(path) / 8)
}
x <- if (file.exists(file.path(folder, "x"))) matrix(read("x"), n) else
  sparseMatrix(i = read("indices") + 1, p = read("indptr"), x = read("data"), dims = c(n, p))
y <- read("y"); lambda <- read("lambda")
run <- function() glmnet(x, y, family, lambda = lambda)
fit <- run()
seconds <- median(replicate(5, system.time(run())[["elapsed"]]))
writeBin(c(seconds, as.vector(as.matrix(coef(fit)))), file.path(folder, "result"))
