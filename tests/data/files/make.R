# Writes the R files that the tests read, and R's own design matrix. Run it in this folder.
visits <- data.frame(
  id = rep(1:6, each = 3),
  day = as.Date("2020-01-01") + rep(c(0, 20, 45), 6),
  x = c(0.1, 2.5, -1, 3, 4.25, 0.5, 7, 1.5, NA, 2, 6, -3, 1, 0, 5.5, 8, -2, 3.5),
  arm = factor(rep(c("placebo", "drug", "régime"), each = 6), c("placebo", "drug", "régime")),
  pain = factor(
    c("mild", "moderate", "severe")[c(1, 2, 3, 2, 1, 1, 3, 3, 2, NA, 1, 2, 3, 1, 2, 2, 3, 1)],
    c("mild", "moderate", "severe"), ordered = TRUE
  )
)
visits$moment <- as.POSIXct(format(visits$day), tz = "UTC")
sites <- data.frame(site = 1:2)
saveRDS(visits, "visits.rds")
save(sites, visits, file = "visits.RData", compress = "xz")
write.csv(visits, "visits.csv", row.names = FALSE)

used <- na.omit(visits)
design <- model.matrix(~ splines::ns(x, df = 3) + poly(id, 2) + scale(x^2):arm, used)
write.csv(design[, -1], "design.csv", row.names = FALSE)
