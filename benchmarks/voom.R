# Rscript voom.R COUNTS SHEET OUTPUT: limma-voom from a count table to a gene list, as its user's guide has it.
# The cases' genes are regressed on the sheet's `response`. A `cell_type` column gives a list for each type.
files <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(edgeR))

counts <- if (endsWith(files[1], ".rds")) readRDS(files[1]) else as.matrix(read.delim(files[1], row.names = 1, check.names = FALSE))
sheet <- read.csv(files[2], row.names = 1)
cases <- sheet[sheet$condition == "case" & !is.na(sheet$response), ]

gene_list <- function(samples) {
  design <- model.matrix(~response, samples)
  study <- DGEList(counts[, rownames(samples)])
  study <- calcNormFactors(study[filterByExpr(study, design), , keep.lib.sizes = FALSE])
  topTable(eBayes(lmFit(voom(study, design), design)), coef = 2, number = Inf)
}

if (is.null(cases$cell_type)) {
  write.table(gene_list(cases), files[3], sep = "\t", quote = FALSE)
} else {
  saveRDS(lapply(split(cases, cases$cell_type), gene_list), files[3], compress = FALSE)
}
