# grf's test of whether the effect on survival at time 1 varies: its rank-weighted average effect,
# in the same sequence of batches as ours. It prints the one-sided p-value.
suppressMessages(library(grf))
d <- read.csv(commandArgs(TRUE)[1])
x <- as.matrix(d[grep("^x", names(d))])
set.seed(1)
grow <- function(rows) causal_survival_forest(
  x[rows, ], d$time[rows], d$treatment[rows], d$event[rows],
  target = "survival.probability", horizon = 1, failure.times = seq(0, 1.02, 0.02),
  num.trees = 300, num.threads = 1
)
batch <- sample(rep_len(c(0, 0, 1, 2, 3, 4), nrow(d)))
scores <- get_scores(grow(seq_len(nrow(d))))
z <- sapply(1:4, function(k) {
  priorities <- predict(grow(which(batch < k)), x[batch == k, ])$predictions
  rate <- rank_average_treatment_effect.fit(scores[batch == k], priorities, target = "QINI")
  rate$estimate / rate$std.err
})
cat(pnorm(sum(z) / 2, lower.tail = FALSE))
