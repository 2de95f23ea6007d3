# Writes the fits of ordinal::clmm, lme4 and nlme that the mixed model is tested against.
# Run it from this folder, with `Rscript mixed_models.R`.
library(lme4)
library(nlme)
library(ordinal)

save_fit <- function(name, parameter, estimate, std_error = numeric()) {
  length(std_error) <- length(estimate) # the rest are left blank
  fit <- data.frame(parameter, estimate = signif(estimate, 7), std_error = signif(std_error, 7))
  write.csv(fit, paste0(name, ".csv"), row.names = FALSE, na = "")
}

liver <- read.csv("../../jobs/data/pbcseq.csv")

edema <- function(name, link) {
  fit <- clmm(ordered(edema) ~ year + male + (1 | id), data = liver, link = link, nAGQ = 50)
  parameter <- c(paste0("edema:", names(coef(fit))), "sd(edema)")
  save_fit(name, parameter, c(coef(fit), fit$ST$id), sqrt(diag(vcov(fit)))[1:4])
}
edema("pbcseq_edema_q50", "logit")
edema("pbcseq_edema_probit", "probit")

fit <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy, REML = FALSE)
covariance <- lme4::VarCorr(fit)$Subject
save_fit(
  "sleepstudy_slopes",
  c(
    "Reaction:Intercept", "Reaction:Days", "sigma(Reaction)", "sd(Reaction)", "sd(Reaction:Days)",
    "cov(Reaction,Reaction:Days)"
  ),
  c(lme4::fixef(fit), sigma(fit), sqrt(diag(covariance)), covariance[1, 2])
)

fit <- glmer(
  y ~ trt + period + (1 | subject), MASS::epil, poisson, nAGQ = 25,
  control = glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-9))
)
save_fit(
  "epil_poisson",
  c("y:Intercept", "y:trt[T.progabide]", "y:period", "sd(y)"),
  c(lme4::fixef(fit), getME(fit, "theta")),
  sqrt(diag(2 * solve(fit@optinfo$derivs$Hessian)))[c(2:4, 1)]
)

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
# nlme's standard errors take the variances as known, so they are not comparable.
save_fit(
  "pbcseq_gaussian_pair",
  c(
    outer(outcomes, c("Intercept", "year", "male"), paste, sep = ":"),
    sprintf("sigma(%s)", outcomes), sprintf("sd(%s)", effects),
    sprintf("cov(%s,%s)", effects[pairs[1, ]], effects[pairs[2, ]])
  ),
  c(nlme::fixef(fit), fit$sigma * ratios, sqrt(diag(covariance)), covariance[t(pairs)])
)
