# Makes survival.json: censored times, genes with a few gaps, and what R's survival package finds in them.
# Run from this folder: Rscript survival.R
library(survival)
set.seed(3)
n <- 50
risk <- rnorm(n)
covariates <- cbind(age = sample(30:80, n, TRUE), sex = rbinom(n, 1, 0.5))
time <- signif(rexp(n, exp(risk + covariates[, "age"] / 30)) * 50, 6)
event <- rbinom(n, 1, 0.7)
values <- round(risk %o% seq(1.5, -1, length.out = 12) + matrix(rnorm(12 * n, 8), n), 2)
values[, 7:12][runif(6 * n) < 0.15] <- NA
found <- list(time = time, tied = ceiling(time / 3), event = event, covariates = covariates, values = values)
exact <- coxph.control(eps = 1e-11)
for (times in c("time", "tied")) {
  outcome <- Surv(found[[times]], event)
  for (kind in c("alone", "adjusted")) {
    others <- if (kind == "alone") "1" else "covariates"
    of_gene <- function(gene) {
      model <- coxph(as.formula(paste("outcome ~ gene +", others)), control = exact)
      summary(model)$coefficients[1, c(1, 3, 5)]
    }
    found[[paste(times, kind, sep = "_")]] <- t(apply(values, 2, of_gene))
    without <- coxph(as.formula(paste("outcome ~", others)), control = exact)
    found[[paste(times, kind, "martingale", sep = "_")]] <- residuals(without, "martingale")
  }
}
harrell <- concordance(Surv(found$tied, event) ~ round(values[, 1]), reverse = TRUE)
found$concordance <- c(harrell$concordance, sqrt(harrell$var))

json <- function(x) {
  if (is.matrix(x)) return(paste0("[", paste(apply(x, 1, json), collapse = ","), "]"))
  paste0("[", paste(ifelse(is.na(x), "NaN", sprintf("%.9g", x)), collapse = ","), "]")
}
writeLines(paste0("{", paste0('"', names(found), '": ', sapply(found, json), collapse = ",\n"), "}"), "survival.json")
