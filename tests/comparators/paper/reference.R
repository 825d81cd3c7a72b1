# R's numbers for patients.csv, which is simulated: Rscript reference.R > reference.json
suppressMessages({
  library(coxme); library(frailtyHL); library(frailtypack); library(mgcv); library(timereg)
})
d <- read.csv("patients.csv")
found <- list()
quietly <- function(call) { capture.output(value <- suppressWarnings(call)); value }
with_term <- function(term, names = paste0("x", 1:6)) {
  reformulate(c(names, term), quote(Surv(time, event)))
}
keep_coxme <- function(name, fit) {
  found[[paste0(name, ".beta")]] <<- fixef(fit)
  found[[paste0(name, ".se")]] <<- sqrt(diag(vcov(fit)))
  found[[paste0(name, ".variance")]] <<- VarCorr(fit)[[1]]
  found[[paste0(name, ".intercepts")]] <<- ranef(fit)[[1]]
}
keep_coxme("coxme", coxme(with_term("(1 | cluster)"), d))
keep_coxme("weighted", coxme(with_term("(1 | cluster)"), d, weights = weight))

inside <- paste0("x", 1:6)
repeat {
  fit <- coxme(with_term("(1 | cluster)", inside), d)
  z <- abs(fixef(fit)) / sqrt(diag(vcov(fit)))
  if (min(z) >= qnorm(0.975)) break
  inside <- inside[-which.min(z)]
}
found$stepwise <- paste0("x", 1:6) %in% inside

fit <- coxph(with_term("frailty(cluster, eps = 1e-8)"), d, outer.max = 50)
found$gamma.beta <- coef(fit)
found$gamma.variance <- fit$history[[1]]$theta
fit <- quietly(frailtyPenal(
  with_term("cluster(cluster)"), data = d, n.knots = 12, kappa = 10, cross.validation = TRUE
))
found$frailtypack.beta <- fit$coef
found$frailtypack.se <- sqrt(diag(fit$varH))
found$frailtypack.variance <- fit$theta

hl <- function(penalty, ...) quietly(frailty.vs(
  Surv(time, event) ~ x1 + x2 + x3 + x4 + x5 + x6 + (1 | cluster), model = "lognorm",
  penalty = penalty, data = d, B = found$coxme.beta, ...
))
fits <- list(
  lasso = hl("lasso", tun1 = 0.06), scad = hl("scad", tun1 = 0.06),
  hl = hl("hl", tun1 = 10, tun2 = 0.02)
)
for (name in names(fits)) {
  found[[paste0(name, ".beta")]] <- fits[[name]]$beta
  found[[paste0(name, ".bic")]] <- fits[[name]]$BIC
}
found$scad.by_bic <- hl("scad", tun1 = seq(0.01, 0.15, 0.02))$beta != 0

fit <- aalen(Surv(time + seq_len(300) * 1e-7, event) ~ x1 + x2, d, weights = d$weight, robust = 0)
found$aalen <- fit$cum[findInterval(20.05, fit$cum[, 1]), -1]

cuts <- unique(c(quantile(d$time[d$event == 1], (1:39) / 40, type = 1), max(d$time)))
rows <- survSplit(Surv(time, event) ~ ., d, cut = cuts, episode = "interval", id = "patient")
rows <- transform(rows, end = log(cuts[interval]), cluster = factor(cluster))
smooths <- sprintf("s(%s, bs = 'cr')", c("end", "x1", "x3", "x4", "x5", "x6"))
terms <- c(smooths, "s(x2, bs = 're')", "s(cluster, bs = 're')", "offset(log(time - tstart))")
fit <- gam(reformulate(terms, "event"), poisson, rows, method = "REML", select = TRUE)
own <- predict(fit, rows[!duplicated(rows$patient), ], type = "terms")[1:20, -1]
found$peamm.linear <- rowSums(own)
found$peamm.freedom <- summary(fit)$s.table[c(2, 7, 3:6), "edf"]
found$peamm.p <- summary(fit)$s.table[c(2, 7, 3:6), "p-value"]

packages <- c("coxme", "survival", "frailtypack", "frailtyHL", "timereg", "mgcv")
versions <- paste(packages, sapply(packages, function(p) format(packageVersion(p))), collapse = ", ")
numbers <- sapply(found, function(v) paste(signif(as.numeric(v), 6), collapse = ", "))
cat(sprintf('{\n  "packages": "%s",\n', versions))
cat(paste(sprintf('  "%s": [%s]', names(found), numbers), collapse = ",\n"), "\n}\n", sep = "")
