# R's curves for outcomes.csv, which is simulated: Rscript reference.R > reference.json
suppressMessages({ library(survival); library(cmprsk) })
d <- read.csv("outcomes.csv")
times <- c(1, 3, 6, 10, 15, 22)
at <- function(fit) summary(fit, times = times, extend = TRUE)
ended <- d$cause > 0
states <- at(survfit(Surv(entry, time, factor(cause)) ~ 1, d, id = seq_len(nrow(d))))
gray <- timepoints(cuminc(d$time, d$cause), times)
entered <- at(survfit(Surv(entry, time, ended) ~ 1, d))
turnbull <- survfit(Surv(ifelse(d$lower > 0, d$lower, NA), ifelse(ended, d$time, NA), type = "interval2") ~ 1)
cat(jsonlite::toJSON(list(
  versions = paste("survival", packageVersion("survival"), "and cmprsk", packageVersion("cmprsk")),
  times = times, entry = entered$surv, entry_error = entered$std.err,
  competing = unname(gray$est), competing_error = unname(sqrt(gray$var)),
  competing_entry = t(states$pstate), intervals = at(turnbull)$surv
), digits = 8, auto_unbox = TRUE, pretty = TRUE), "\n")
