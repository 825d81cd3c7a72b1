# grf's causal survival forest at its defaults, with the average effect and each patient's own.
suppressMessages(library(grf))
d <- read.csv(commandArgs(TRUE)[1])
x <- as.matrix(d[setdiff(names(d), c("time", "status", "rx"))])
forest <- causal_survival_forest(
  x, d$time, as.numeric(d$rx != "Obs"), d$status, target = "survival.probability", horizon = 1825
)
print(average_treatment_effect(forest))
invisible(predict(forest, estimate.variance = TRUE))
