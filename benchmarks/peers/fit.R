# Time one peer, standard errors included:  Rscript fit.R PEER DATA.csv ANSWER.csv FIXED OUTCOME...
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
visits <- read.csv(arguments[2])
fixed <- arguments[4]
outcomes <- arguments[-(1:4)]
visits$id <- factor(visits$id)
visits$y <- visits[[outcomes[1]]]

model <- function(random) as.formula(paste("y ~", fixed, random))

# Estimates under plhpc's names.
named <- function(coefficients, deviations, outcome = outcomes) {
  terms <- sub("(Intercept)", "Intercept", names(coefficients), fixed = TRUE)
  effects <- c(outcome, paste0(outcome, ":time"))[seq_along(deviations)]
  setNames(c(coefficients, deviations), c(paste0(outcome, ":", terms), sprintf("sd(%s)", effects)))
}

from_lme4 <- function(fit) {
  vcov(fit)
  named(lme4::fixef(fit), attr(lme4::VarCorr(fit)$id, "stddev"))
}

peers <- list(
  glmer = list("lme4", function(d) {
    from_lme4(lme4::glmer(model("+ (1 | id)"), d, binomial, nAGQ = 15))
  }),
  lmer = list("lme4", function(d) {
    from_lme4(lme4::lmer(model("+ (1 + time | id)"), d, REML = FALSE))
  }),
  lme = list("nlme", function(d) {
    fit <- nlme::lme(model(""), d, ~ 1 + time | id, method = "ML")
    named(nlme::fixef(fit), sqrt(diag(nlme::getVarCov(fit))))
  }),
  clmm = list("ordinal", function(d) {
    fit <- ordinal::clmm(model("+ (1 | id)"), transform(d, y = ordered(y)), nAGQ = 15)
    named(c(fit$alpha, fit$beta), abs(fit$ST$id[1]))
  }),
  glmmTMB = list("glmmTMB", function(d) {
    long <- do.call(rbind, lapply(1:2, function(k) transform(d, y = d[[outcomes[k]]], k = k)))
    long$k <- factor(long$k)
    formula <- as.formula(sprintf("y ~ 0 + k + k:(%s) + (0 + k | id)", fixed))
    fit <- glmmTMB::glmmTMB(formula, long, binomial)
    terms <- colnames(model.matrix(model(""), d))
    coefficients <- matrix(glmmTMB::fixef(fit)$cond, 2, dimnames = list(NULL, terms))
    deviations <- attr(glmmTMB::VarCorr(fit)$cond$id, "stddev")
    unlist(lapply(1:2, function(k) named(coefficients[k, ], deviations[k], outcomes[k])))
  })
)

if (!requireNamespace(peers[[peer]][[1]], quietly = TRUE)) quit(status = 9)
fit <- peers[[peer]][[2]]

# Warm up on a few subjects. Then take the median of five fits, or of those begun within 20 s.
invisible(suppressWarnings(fit(droplevels(visits[as.integer(visits$id) <= 150, ]))))
times <- c()
while (length(times) < 5 && sum(times) < 20) {
  times <- c(times, system.time(estimates <- fit(visits))[["elapsed"]])
}
write.csv(t(c(seconds = median(times), estimates)), arguments[3], row.names = FALSE)
