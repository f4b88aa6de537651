# The Gaussian priors behind pen_weights="reml" as columns for mgcv, written out from the manual.
read_table <- function(name) read.csv(sprintf("../../reference_outputs/data/%s.csv", name))
indicators <- function(f) outer(f, sort(unique(f)), "==") * 1
centred <- function(x) sweep(x, 2, colMeans(x))
# Each rises from 0 to 1 along one piece.
ramps <- function(x, knots) sapply(seq_along(knots[-1]), function(k) approx(knots[k + 0:1], 0:1, x, rule = 2)$y)
with_ends <- function(x, inner) c(min(x), inner, max(x))

# The steps between neighbouring levels are the independent values.
steps <- function(f) outer(f, sort(unique(f))[-1], ">=") * 1

trend <- function(name, x, inner) {
  knots <- with_ends(x, inner)
  rises <- ramps(x, knots)
  widths <- diff(knots)
  n <- length(widths)
  rows <- colSums(sapply(seq_along(knots), function(k) approx(knots, diag(n + 1)[, k], x)$y))
  share <- prop.table(rows[-1] + rows[-(n + 1)])
  bends <- sapply(2:n, function(k) {
    slopes <- (1:n >= k) * mean(1 / widths[k - 0:1])
    rises %*% (widths * (slopes - sum(share * slopes)))
  })
  setNames(list(cbind(x / diff(range(x))), cbind(rowMeans(rises)), bends), paste(name, c("line", "rank", "bends")))
}

number_side <- function(x, inner) centred(ramps(x, with_ends(x, inner))) / sqrt(length(inner) + 1)
pair <- function(a, b) tensor.prod.model.matrix(list(a, b))
