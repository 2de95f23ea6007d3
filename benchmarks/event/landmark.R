# Cross-validated risks from a Cox model on the last values, refitted at each landmark.
# It reads a row for each landmark and subject at risk, and writes their risks in that order.
library(survival)

rows <- read.csv(file("stdin"))
terms <- setdiff(names(rows), c("start", "until", "fold", "years", "died"))
model <- reformulate(terms, quote(Surv(pmin(years, until), died & years <= until)))
risk <- numeric(nrow(rows))
for (held in split(seq_len(nrow(rows)), rows[c("start", "fold")], drop = TRUE)) {
  first <- rows[held[1], ]
  fit <- coxph(model, rows[rows$start == first$start & rows$fold != first$fold, ], model = TRUE)
  curves <- summary(survfit(fit, rows[held, ]), times = first$until, extend = TRUE)
  risk[held] <- 1 - c(curves$surv)
}
writeLines(format(risk, digits = 15))
