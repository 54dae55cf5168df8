# Makes limma_engine.json: values with weights and gaps, and what limma finds in them.
# Run from this folder: Rscript limma_engine.R
suppressMessages({library(limma); library(splines)})
set.seed(2)
n <- 14
genes <- 120
dose <- round(runif(n), 2)
design <- cbind(1, dose, age = sample(30:80, n), group = rep(0:1, n / 2))
values <- round(runif(genes, 2, 9) + matrix(rnorm(genes * n), genes) / sqrt(rgamma(genes, 3, 3)) + rnorm(genes) %o% dose, 2)
weights <- round(matrix(runif(genes * n, 0.2, 3), genes), 2)
gapped <- replace(values, runif(genes * n) < 0.15, NA)
gapped[1, design[, "group"] == 1] <- NA

found <- function(values, weights) {
  fit <- suppressWarnings(lmFit(values, design, weights = weights))
  moderated <- eBayes(fit)
  table <- topTable(moderated, coef = 2, number = Inf, sort.by = "none")
  # contrasts.fit is only approximate where genes differ in their weights, so these come from other designs.
  other <- eBayes(suppressWarnings(lmFit(values, cbind(1, dose, design[, 3], design[, 4] + dose), weights = weights)))
  list(
    coefficients = fit$coefficients, stdev_unscaled = fit$stdev.unscaled, sigma = fit$sigma, df_residual = fit$df.residual,
    df_prior = moderated$df.prior, t = table$t, pval = table$P.Value, padj = table$adj.P.Val, dose_less_group_t = other$t[, 2],
    trend_t = eBayes(fit, trend = TRUE)$t[, 2], s2_post = moderated$s2.post,
    sigma_without = suppressWarnings(lmFit(values, design[, c(1, 3)], weights = weights))$sigma
  )
}
curve <- eBayes(lmFit(values, cbind(1, ns(dose, 3), design[, 3])))
curve <- topTable(curve, coef = 2:4, number = Inf, sort.by = "none")

json <- function(x) {
  if (is.list(x)) return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  if (is.matrix(x)) return(paste0("[", paste(apply(x, 2, json), collapse = ","), "]"))
  paste0("[", paste(ifelse(is.na(x), "NaN", sprintf("%.9g", x)), collapse = ","), "]")
}
writeLines(json(list(
  design = t(design), values = values, gapped = gapped, weights = weights, curve_f = curve$F, curve_pval = curve$P.Value,
  plain = found(values, NULL), weighted = found(values, weights), with_gaps = found(gapped, NULL), both = found(gapped, weights)
)), "limma_engine.json")
