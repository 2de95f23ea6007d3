# Writes epil_poisson_pairs.csv: the bivariate Poisson pseudo-likelihood, written out plainly, with
# a sandwich from finite differences. Run it from this folder, with `Rscript poisson_pairs.R`.
epil <- MASS::epil
x <- model.matrix(~ trt + period, epil)

pair <- function(y, means, theta) {
  shared <- 0:min(y)
  log(sum(dpois(y[1] - shared, means[1]) * dpois(y[2] - shared, means[2]) * dpois(shared, theta)))
}
by_subject <- function(p) {
  means <- exp(x %*% p[1:3])
  sapply(split(seq_len(nrow(epil)), epil$subject), function(rows) {
    sum(combn(rows, 2, function(two) pair(epil$y[two], means[two], p[4])))
  })
}
differences <- function(f, p) {
  sapply(seq_along(p), function(j) (f(p + 1e-4 * (1:4 == j)) - f(p - 1e-4 * (1:4 == j))) / 2e-4)
}
gradient <- function(p) colSums(differences(by_subject, p))

p <- c(1.5, 0, 0, 3)
for (step in 1:10) p <- p - solve(differences(gradient, p), gradient(p))
stopifnot(max(abs(gradient(p))) < 1e-5)
influence <- differences(by_subject, p) %*% solve(differences(gradient, p))
fit <- data.frame(
  parameter = c("y:Intercept", "y:trt[T.progabide]", "y:period", "theta(y)"),
  estimate = signif(p, 7),
  std_error = signif(sqrt(colSums(influence^2)), 7)
)
write.csv(fit, "epil_poisson_pairs.csv", row.names = FALSE)
