# Writes binomial.csv: lme4's fits of the cbpp data, with model-based errors.
# Run it from this folder, with `Rscript binomial.R`.
library(lme4)

fit <- function(link) {
  model <- glmer(
    cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial(link), nAGQ = 25,
    control = glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
  )
  # With more than one point, logLik() is relative to the saturated model.
  saturated <- sum(with(cbpp, dbinom(incidence, size, incidence / size, log = TRUE)))
  data.frame(
    link = link,
    parameter = c(names(fixef(model)), "sd"),
    estimate = c(fixef(model), getME(model, "theta")),
    std_error = sqrt(diag(2 * solve(model@optinfo$derivs$Hessian)))[c(2:5, 1)],
    loglik = as.numeric(logLik(model)) + saturated
  )
}

write.csv(do.call(rbind, lapply(c("logit", "probit", "cloglog"), fit)), "binomial.csv", row.names = FALSE)
