# Makes pbcseq_gaussian_pair.csv. Run from the repository's root:
#   Rscript tests/models/mixed/reference/gaussian_pair.R
library(nlme)

liver <- read.csv("jobs/data/pbcseq.csv")
outcomes <- c("logbili", "albumin")
long <- do.call(rbind, lapply(outcomes, function(name) {
  data.frame(liver[c("id", "year", "male")], y = liver[[name]], outcome = factor(name, outcomes))
}))
fit <- lme(
  y ~ 0 + outcome + outcome:year + outcome:male,
  random = ~ 0 + outcome + outcome:year | id,
  weights = varIdent(form = ~ 1 | outcome),
  data = long, method = "ML",
  control = lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, niterEM = 200)
)

covariance <- getVarCov(fit)[c(1, 3, 2, 4), c(1, 3, 2, 4)]
effects <- c("logbili", "logbili:year", "albumin", "albumin:year")
pairs <- combn(4, 2)
ratios <- coef(fit$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)[outcomes]
answer <- data.frame(
  parameter = c(
    outer(outcomes, c("Intercept", "year", "male"), paste, sep = ":"),
    sprintf("sigma(%s)", outcomes), sprintf("sd(%s)", effects),
    sprintf("cov(%s,%s)", effects[pairs[1, ]], effects[pairs[2, ]])
  ),
  estimate = signif(c(fixef(fit), fit$sigma * ratios, sqrt(diag(covariance)), covariance[t(pairs)]), 7),
  std_error = NA # nlme's errors take the variances as known, so they are not comparable
)
write.csv(answer, "tests/models/mixed/reference/pbcseq_gaussian_pair.csv", row.names = FALSE, na = "")
