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

# A workspace with every kind of date, and with columns and objects that no job could use.
odd <- visits
odd$whole_day <- structure(as.integer(odd$day), class = c("IDate", "Date"))
odd$parts <- as.POSIXlt(odd$moment)
odd$chron <- structure(
  as.numeric(odd$day) + 3653, origin = c(month = 1, day = 1, year = 1960), class = c("dates", "times")
)
odd$month <- structure(2020 + rep(0:2, 6) / 12, class = "yearmon")
odd$scaled <- scale(odd$x, center = FALSE, scale = 0.5)
odd$latin <- iconv(as.character(odd$arm), "UTF-8", "latin1")
odd$numeral <- as.character(odd$id)
odd$coded <- structure(
  ifelse(is.na(odd$pain), 98, as.integer(odd$pain)), na_range = c(90, Inf),
  labels = c(mild = 1, moderate = 2, severe = 3, refused = 98), class = "haven_labelled_spss"
)
odd$basis <- poly(odd$id, 2)
odd$nested <- as.list(odd$id)
odd$bytes <- as.raw(odd$id)
odd$complex <- odd$id * 1i
attr(odd$x, "label") <- "caf\xe9"
model <- lm(x ~ id, visits)
compiled <- compiler::cmpfun(function(x, ...) if (x > 1) paste("a", x) else c("b", NA))
others <- list(as.raw(1:3), new.env(), .BaseNamespaceEnv, as.environment("package:stats"), sum)
holds_a_function <- compiler::cmpfun(eval(bquote(function(x) .(compiled)(x))))
long_chain <- as.pairlist(as.list(1:600))
suppressWarnings(save(model, compiled, holds_a_function, long_chain, others, odd, file = "odd.RData"))
saveRDS(list(note = "a list", visits = visits), "text.rds", ascii = TRUE)
