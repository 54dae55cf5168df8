# Makes limma_*.tsv: a small study, and what edgeR and limma find in it. Run from this folder: Rscript limma.R
suppressMessages(library(edgeR))
set.seed(1)
samples <- data.frame(
  sample = sprintf("s%02d", 1:20), condition = rep(c("case", "control"), c(12, 8)),
  severity = round(rnorm(20), 2), age = sample(30:80, 20)
)
means <- exp(rnorm(300, 4, 1.5)) %o% runif(20, 0.5, 2)
means[1:30, ] <- means[1:30, ] * exp(rep(0.5, 30) %o% samples$severity)
counts <- matrix(rnbinom(6000, mu = means, size = 1 / rgamma(300, 3, 40)), 300)
dimnames(counts) <- list(sprintf("g%03d", 1:300), samples$sample)
counts <- counts[rowSums(counts[, 1:12] > 0) >= 3, ]

samples$tmm <- calcNormFactors(counts)
logged <- log2(1 + t(t(counts) / colSums(counts) / samples$tmm) * median(colSums(counts)))
cases <- samples$condition == "case"
slopes <- lmFit(logged[, cases], model.matrix(~ severity + age, samples[cases, ]))
plain <- eBayes(slopes)
trend <- eBayes(slopes, trend = TRUE)
genes <- data.frame(
  gene = rownames(counts), effect = slopes$coefficients[, 2],
  t = plain$t[, 2], pval = plain$p.value[, 2], trend_t = trend$t[, 2], trend_pval = trend$p.value[, 2],
  trend_padj = p.adjust(trend$p.value[, 2], "BH"),
  case_control = lmFit(logged, model.matrix(~ cases + samples$age))$coefficients[, 2]
)
save <- function(table, name) write.table(table, name, sep = "\t", quote = FALSE, row.names = FALSE)
save(data.frame(gene = rownames(counts), counts), "limma_counts.tsv")
save(samples, "limma_samples.tsv")
save(format(genes, digits = 10, trim = TRUE), "limma_genes.tsv")
