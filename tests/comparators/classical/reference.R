# R's numbers for patients.csv, which it simulates: Rscript reference.R > reference.json
library(survival)
set.seed(1)
n <- 180
d <- data.frame(site = sort(sample(12, n, TRUE)), arm = sample(0:2, n, TRUE), x = round(rnorm(n), 2))
d$stage <- sample(c("a", "b", "c"), n, TRUE)
d$whole_arm <- d$site %% 3
rate <- exp(0.5 * d$x - 0.4 * d$arm + rnorm(12, 0, 0.5)[d$site]) / 12
ends <- ceiling(cbind(runif(n, 5, 40), rexp(n, rate), rexp(n, 1 / 40)))
d$time <- apply(ends, 1, min)
d$cause <- apply(ends, 1, which.min) - 1
d$event <- as.numeric(d$cause == 1)
d$entry <- floor(runif(n) * d$time * (runif(n) < 0.5))
d$risk <- round(plogis(0.9 * d$x - 0.5 * d$arm + 0.2), 2)
write.csv(d, "patients.csv", row.names = FALSE, quote = FALSE)

cox <- function(formula, ...) {
  fit <- coxph(formula, d, ...)
  limits <- summary(fit)$conf.int[1:2, c(1, 3, 4)]
  list(ratios = unname(limits), p_proportional = cox.zph(fit)$table[1, "p"])
}
curves <- survfit(Surv(time, event) ~ arm, d)
at <- summary(curves, times = 15)
states <- summary(survfit(Surv(time, factor(cause)) ~ arm, d), times = 15)
had <- d$event & d$time <= 15
censoring <- survfit(Surv(time - 0.1 * event, 1 - event) ~ 1, d)  # events come first
weights <- (had | d$time >= 15) / stepfun(censoring$time, c(1, censoring$surv))(pmin(d$time, 15) - 0.5)
cat(jsonlite::toJSON(list(
  version = as.character(packageVersion("survival")),
  survival = cbind(at$surv, at$lower, at$upper), survival_error = at$std.err,
  rmst = unname(summary(curves, rmean = 15)$table[, c("rmean", "se(rmean)")]),
  incidence = cbind(states$pstate[, 2], states$lower[, 2], states$upper[, 2]),
  entry_survival = summary(survfit(Surv(entry, time, event) ~ arm, d), times = 15)$surv,
  cox = cox(Surv(time, event) ~ factor(arm)),
  cox_cluster = cox(Surv(time, event) ~ factor(arm) + strata(site)),
  cox_adjusted = cox(Surv(time, event) ~ factor(arm) + x + stage + strata(site)),
  entry = cox(Surv(entry, time, event) ~ factor(arm) + x + stage + strata(site)),
  robust = cox(Surv(time, event) ~ factor(whole_arm) + x + stage + cluster(site)),
  uno_c = concordance(Surv(time, event) ~ risk, d, timewt = "n/G2", ymax = 15, reverse = TRUE)$concordance,
  slope = coef(glm(had ~ qlogis(d$risk), quasibinomial, weights = weights))[[2]],
  brier = mean(weights * (had - d$risk)^2),
  risk_above = sapply(c(0.3, 0.5), function(p) 1 - summary(survfit(Surv(time, event) ~ 1, d[d$risk >= p, ]), times = 15, extend = TRUE)$surv)
), digits = 8, auto_unbox = TRUE, pretty = TRUE), "\n")
