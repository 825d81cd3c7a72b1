# grf's causal survival forest and a Cox model, on one simulated table.
# Arguments: the table, the horizon, and the file for the effects on survival at that horizon.
suppressMessages({library(grf); library(survival); library(jsonlite)})
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1])
horizon <- as.numeric(arguments[2])
covariates <- grep("^x", names(d), value = TRUE)
with_limits <- function(estimate, se) estimate + c(0, -1, 1) * qnorm(0.975) * se

forest <- causal_survival_forest(
  as.matrix(d[covariates]), d$time, d$treated, d$event,
  target = "survival.probability", horizon = horizon, clusters = d$cluster,
  failure.times = unique(quantile(pmin(d$time, horizon * 1.001), 0:100 / 100, type = 1)),
  num.trees = 500, num.threads = 1, seed = 1
)
ate <- average_treatment_effect(forest)
found <- list(grf = list(own = predict(forest)$predictions, ate = with_limits(ate[[1]], ate[[2]])))

# Cox: linear terms, a gamma frailty, and limits from those of the arm's coefficient.
for (name in covariates) d[is.na(d[[name]]), name] <- mean(d[[name]], na.rm = TRUE)
terms <- c("treated", covariates, if (!is.null(d$cluster)) "frailty(cluster)")
cox <- suppressWarnings(coxph(reformulate(terms, "Surv(time, event)"), d))
others <- cox$linear.predictors - coef(cox)[["treated"]] * d$treated
effects <- sapply(with_limits(coef(cox)[["treated"]], -sqrt(cox$var[1, 1])), function(beta) {
  baseline <- survfit(coxph(Surv(d$time, d$event) ~ offset(others + beta * d$treated)))
  hazard <- summary(baseline, horizon, extend = TRUE)$cumhaz / exp(mean(others + beta * d$treated))
  exp(-hazard * exp(others + beta)) - exp(-hazard * exp(others))
})
found$Cox <- list(own = effects[, 1], ate = colMeans(effects))
write_json(found, arguments[3], digits = NA, na = "null")
