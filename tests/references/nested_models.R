# Likelihood ratio tests, information criteria and intraclass correlations, by lme4 and nlme.
# From the project's root: Rscript tests/references/nested_models.R
suppressPackageStartupMessages({library(lme4); library(nlme); library(splines)})

visits <- read.csv("jobs/data/pbcseq.csv")
rows <- list()
compare <- function(case, smaller, larger) {
  statistic <- 2 * as.numeric(logLik(larger) - logLik(smaller))
  df <- attr(logLik(larger), "df") - attr(logLik(smaller), "df")
  rows[[case]] <<- data.frame(
    case, statistic, df, p_value = pchisq(statistic, df, lower.tail = FALSE),
    loglik = as.numeric(logLik(larger)), aic = AIC(larger), bic = BIC(larger)
  )
}
linear <- function(formula) lmer(formula, visits, REML = FALSE, lmerControl(optimizer = "bobyqa"))
logistic <- function(formula) glmer(formula, visits, binomial, nAGQ = 40)

line <- linear(albumin ~ year + (1 | id))
compare("terms", line, linear(albumin ~ year * trt + male + (1 | id)))
compare("spline", line, linear(albumin ~ ns(year, df = 3) + (1 | id)))
compare("slope", line, linear(albumin ~ year + (1 + year | id)))
compare("binary", logistic(hepato ~ year + (1 | id)), logistic(hepato ~ year + trt + male + (1 | id)))

long <- rbind(
  transform(visits, y = logbili, marker = "logbili"), transform(visits, y = albumin, marker = "albumin")
)
joint <- function(formula) {
  lme(formula, long, ~ 0 + marker | id, weights = varIdent(form = ~ 1 | marker), method = "ML")
}
compare("joint", joint(y ~ 0 + marker / year), joint(y ~ 0 + marker / (year + male)))

write.csv(do.call(rbind, rows), "tests/references/nested_models.csv", row.names = FALSE)
variances <- as.data.frame(VarCorr(line))$vcov
cat("Intraclass correlation of albumin:", variances[1] / sum(variances), "\n")
