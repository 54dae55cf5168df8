# Makes metafor.json: three small cohorts with a covariate and a few gaps, and what metafor pools from them.
# Run from this folder: Rscript metafor.R
suppressMessages(library(metafor))
set.seed(5)
sizes <- c(14, 25, 40)
genes <- 24
slopes <- seq(-1, 1, length.out = genes)
found <- list()
correlations <- counts <- matrix(NA, genes, 3)
for (cohort in 1:3) {
  n <- sizes[cohort]
  age <- round(rnorm(n), 2)
  response <- round(rnorm(n) + 0.5 * age, 2)
  values <- round(response %o% (slopes + rnorm(genes, 0, 0.3)) + age %o% rnorm(genes) + rnorm(n * genes, 8), 2)
  if (cohort == 3) values[, 1:6][runif(6 * n) < 0.15] <- NA
  for (gene in seq_len(if (cohort == 1) genes - 2 else genes)) {
    model <- lm(values[, gene] ~ response + age)
    t <- summary(model)$coefficients["response", "t value"]
    correlations[gene, cohort] <- t / sqrt(t^2 + model$df.residual)
    counts[gene, cohort] <- nobs(model)
  }
  found[[paste0("cohort", cohort)]] <- cbind(response, age, values)
}
found$pooled <- t(sapply(seq_len(genes), function(gene) {
  has <- !is.na(counts[gene, ])
  # One covariate takes one observation from a correlation.
  model <- rma(measure = "ZCOR", ri = correlations[gene, has], ni = counts[gene, has] - 1, method = "FE")
  c(tanh(c(model$b, model$ci.lb, model$ci.ub)), model$se, model$zval, model$QEp, model$k)
}))

json <- function(x) {
  if (is.matrix(x)) return(paste0("[", paste(apply(x, 1, json), collapse = ","), "]"))
  paste0("[", paste(ifelse(is.na(x), "NaN", sprintf("%.9g", x)), collapse = ","), "]")
}
writeLines(paste0("{", paste0('"', names(found), '": ', sapply(found, json), collapse = ",\n"), "}"), "metafor.json")
