# Random effects of the liver trial's patients given both bilirubin and albumin, by nlme, with
# independent and with correlated residuals. The errors are the posterior standard deviations, from
# nlme's own covariance matrices. From the project's root: Rscript tests/references/joint_effects.R
suppressPackageStartupMessages(library(nlme))

visits <- read.csv("jobs/data/pbcseq.csv")
visits <- transform(visits[visits$id <= 100, ], visit = seq_along(id))
visits$albumin[visits$id == 2 | visits$visit %% 7 == 0] <- NA # never measured, and gaps
outcomes <- c("logbili", "albumin")
long <- na.omit(do.call(rbind, lapply(1:2, function(k) {
  data.frame(visits[c("id", "visit", "year")], y = visits[[outcomes[k]]], k,
             outcome = factor(outcomes[k], outcomes))
})))
long <- long[order(long$id, long$visit, long$k), ]

effects <- function(residual, correlation) {
  fit <- lme(
    y ~ 0 + outcome + outcome:year, long, ~ 0 + outcome + outcome:year | id,
    correlation, varIdent(form = ~ 1 | outcome), method = "ML",
    control = lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, niterEM = 100)
  )
  sigma <- fit$sigma * coef(fit$modelStruct$varStruct, FALSE, allCoef = TRUE)[outcomes]
  rho <- if (is.null(correlation)) 0 else coef(fit$modelStruct$corStruct, FALSE)
  errors <- t(sapply(split(long, long$id), function(own) {
    z <- model.matrix(~ 0 + outcome + outcome:year, own)
    within <- (1 - rho) * diag(nrow(own)) + rho * outer(own$visit, own$visit, "==")
    within <- within * outer(sigma[own$k], sigma[own$k])
    sqrt(diag(solve(solve(unclass(getVarCov(fit))) + t(z) %*% solve(within, z))))
  }))
  data.frame(
    residual, id = rownames(errors),
    effect = rep(c(outcomes, paste0(outcomes, ":year")), each = nrow(errors)),
    estimate = signif(unlist(ranef(fit)[rownames(errors), ]), 6), std_error = signif(c(errors), 6)
  )
}
found <- rbind(
  effects("independent", NULL), effects("correlated", corCompSymm(form = ~ 1 | id / visit))
)
write.csv(found, "tests/references/joint_effects.csv", row.names = FALSE, quote = FALSE)
