# Kaplan-Meier, and the AUC and Brier score of bili / 30 as a risk of death in the liver trial.
# Times are rounded up to half years, so that deaths and censorings tie.
# From the project's root: Rscript tests/references/censored_accuracy.R
library(survival)

first <- subset(read.csv("jobs/data/pbcseq.csv"), day == 0)
time <- ceiling(first$futime / 365.25 * 2) / 2
died <- first$status == 2
risk <- first$bili / 30

at <- function(until) {
  curve <- summary(survfit(Surv(time, died) ~ 1), times = until)
  weight <- rttright(Surv(pmin(time, until + 0.1), died | time > until) ~ 1)
  case <- died & time <= until
  data.frame(
    until,
    survival = curve$surv,
    std_error = curve$std.err,
    auc = concordance(case[weight > 0] + 0 ~ risk[weight > 0], weights = weight[weight > 0])$concordance,
    brier = weighted.mean((case - risk)^2, weight)
  )
}
found <- do.call(rbind, lapply(c(2, 6, 10), at))
write.csv(signif(found, 9), "tests/references/censored_accuracy.csv", row.names = FALSE)
