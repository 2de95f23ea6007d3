# Marginal means, differences and type III tests of the liver trial, by emmeans.
# From the project's root: Rscript tests/references/marginal_means.R
suppressPackageStartupMessages({library(emmeans); library(lme4); library(ordinal); library(splines)})
emm_options(lmer.df = "asymptotic")

visits <- read.csv("jobs/data/pbcseq.csv")
visits$arm <- factor(ifelse(visits$trt == 1, "drug", "control"))
visits$sex <- factor(visits$sex)
visits$period <- factor(findInterval(visits$year, c(1, 4)))
visits$decade <- visits$age / 10
visits$count <- round(visits$bili)
visits$grade <- ordered(visits$edema)

rows <- list()
keep <- function(case, estimate, std_error = NA, df = NA, p_value = NA) {
  rows[[case]] <<- data.frame(case, estimate, std_error, df, p_value)
}
means <- function(case, grid, ...) {
  found <- summary(grid, infer = TRUE, ...)
  keep(case, found[[attr(found, "estName")]], found$SE, p_value = found$p.value)
}
terms <- function(case, model, order, ...) {
  found <- joint_tests(model, ...)
  tests <- lapply(attr(found, "est.fcns")[order], function(weights) {
    # joint_tests rounds its statistics, so they are formed again from its own contrasts.
    grid <- ref_grid(model, ...)
    weights <- matrix(weights, ncol = length(grid@bhat))
    value <- weights %*% grid@bhat
    c(t(value) %*% solve(weights %*% grid@V %*% t(weights), value), nrow(weights))
  })
  keep(case, sapply(tests, `[`, 1), df = sapply(tests, `[`, 2))
}
versus <- function(grid) contrast(grid, "trt.vs.ctrl", adjust = "none")

# plhpc's model-based errors come from the observed information of all parameters, as glmmTMB's do.
model <- glmmTMB::glmmTMB(logbili ~ arm * period + sex + log(decade) + (1 + year | id), visits)
means("gaussian equal", emmeans(model, ~ period * arm))
# emmeans takes the log of the mean age, where the observed weights take the mean of its log.
age <- list(decade = exp(mean(log(visits$decade))))
grid <- emmeans(model, ~ period * arm, at = age, weights = "proportional")
means("gaussian proportional", grid)
means("gaussian differences", versus(emmeans(model, ~ arm | period)))
means("gaussian periods", contrast(emmeans(model, ~ period), "revpairwise", adjust = "none"))
set.seed(1)
for (method in c("holm", "fdr", "mvt")) {
  means(paste("gaussian", method), versus(emmeans(model, ~ arm | period)), by = NULL, adjust = method, df = Inf)
}
terms("gaussian anova", model, c("arm", "period", "sex", "arm:period"))

model <- glmmTMB::glmmTMB(albumin ~ arm * ns(year, df = 2) + sex * decade + (1 | id), visits)
means("spline", emmeans(model, ~ year * arm, at = list(year = c(0, 2, 6))))

model <- glmmTMB::glmmTMB(albumin ~ arm * year * sex + (1 | id), visits)
terms("slopes anova", model, c("arm", "year", "sex", "arm:year", "arm:sex", "year:sex", "arm:year:sex"))

control <- glmerControl(optimizer = "bobyqa")
model <- glmer(hepato ~ arm * period + decade + (1 | id), visits, binomial, control, nAGQ = 40)
means("binary link", emmeans(model, ~ period * arm))
means("binary odds ratios", versus(emmeans(model, ~ arm | period, type = "response")))
terms("binary anova", model, c("arm", "period", "decade", "arm:period"))

model <- clmm(grade ~ arm * period + sex + (1 | id), data = visits, nAGQ = 50)
means("ordinal link", emmeans(model, ~ period * arm, mode = "latent"))
terms("ordinal anova", model, c("arm", "period", "sex", "arm:period"))

# For a log link, the mean over a random intercept is the typical subject's times exp(sd^2 / 2).
model <- glmer(count ~ arm * period + (1 | id), visits, poisson, control, nAGQ = 40)
means("count ratios", versus(emmeans(model, ~ arm | period, type = "response")))
typical <- summary(emmeans(model, ~ period * arm, type = "response"))$rate
keep("count means", typical * exp(VarCorr(model)$id[1] / 2))

write.csv(do.call(rbind, rows), "tests/references/marginal_means.csv", row.names = FALSE, na = "")
