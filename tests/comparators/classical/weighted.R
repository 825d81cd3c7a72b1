# R's numbers for patients.csv as a weighted sample: Rscript weighted.R > weighted.json
suppressMessages(library(survey))
d <- read.csv("patients.csv")
d$w <- ifelse(d$event == 1, 1, 4) * (1 + (d$stage == "a"))
d$id <- seq_len(nrow(d))
design <- svydesign(~1, weights = ~w, data = d)

limits <- function(fit) unname(summary(fit)$conf.int[1:2, c(1, 3, 4)])
at <- function(formula) summary(survfit(formula, d, weights = w, robust = TRUE, id = id), times = 15)
curves <- at(Surv(time, event) ~ arm)
states <- at(Surv(time, factor(cause)) ~ arm)
entered <- at(Surv(entry, time, event) ~ arm)
had <- d$event & d$time <= 15
censoring <- survfit(Surv(time - 0.1 * event, 1 - event) ~ 1, d, weights = w)  # events come first
known <- (had | d$time >= 15) / stepfun(censoring$time, c(1, censoring$surv))(pmin(d$time, 15) - 0.5)
cat(jsonlite::toJSON(list(
  versions = c(survival = as.character(packageVersion("survival")), survey = as.character(packageVersion("survey"))),
  survival = cbind(curves$surv, curves$lower, curves$upper),
  incidence = cbind(states$pstate[, 2], states$lower[, 2], states$upper[, 2]),
  entry_survival = cbind(entered$surv, entered$lower, entered$upper),
  cox = limits(coxph(Surv(time, event) ~ factor(arm), d, weights = w, robust = TRUE)),
  cox_adjusted = limits(coxph(Surv(time, event) ~ factor(arm) + x + stage + strata(site), d, weights = w, robust = TRUE)),
  survey_cox = unname(exp(coef(svycoxph(Surv(time, event) ~ factor(arm), design)))),
  mean_x = unname(coef(svyby(~x, ~arm, design, svymean))),
  harrell_c = concordance(Surv(time, event) ~ risk, d, weights = w, reverse = TRUE)$concordance,
  slope = coef(glm(had ~ qlogis(d$risk), quasibinomial, weights = d$w * known))[[2]],
  brier = weighted.mean(known * (had - d$risk)^2, d$w)
), digits = 8, auto_unbox = TRUE, pretty = TRUE), "\n")
