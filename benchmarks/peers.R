# Rscript peers.R METHOD FOLDER: for each study in the folder, each gene's statistic for the response.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(edgeR))

moderated_t <- function(values, design, ...) eBayes(lmFit(values, design), ...)$t[, 2]
methods <- list(
  limma = moderated_t,
  voom = function(values, design) moderated_t(voom(calcNormFactors(DGEList(values)), design), design),
  voom_padj = function(values, design) {
    counts <- DGEList(values)
    counts <- calcNormFactors(counts[filterByExpr(counts, design), , keep.lib.sizes = FALSE])
    p.adjust(eBayes(lmFit(voom(counts, design), design))$p.value[, 2], "BH")
  },
  edger_padj = function(values, design) {
    counts <- DGEList(values)
    counts <- calcNormFactors(counts[filterByExpr(counts, design), , keep.lib.sizes = FALSE])
    p.adjust(glmQLFTest(glmQLFit(estimateDisp(counts, design), design), coef = 2)$table$PValue, "BH")
  },
  limma_padj = function(values, design) p.adjust(eBayes(lmFit(values, design))$p.value[, 2], "BH"),
  edger = function(values, design) {
    counts <- estimateDisp(calcNormFactors(DGEList(values)), design)
    table <- glmQLFTest(glmQLFit(counts, design), coef = 2)$table
    sign(table$logFC) * sqrt(pmax(table$F, 0))
  },
  sva = function(values, design) {
    set.seed(1)
    capture.output(found <- sva::sva(values, design, design[, 1, drop = FALSE]))
    moderated_t(values, if (found$n.sv > 0) cbind(design, found$sv) else design)
  }
)

for (file in Sys.glob(file.path(arguments[2], "*.in"))) {
  numbers <- readBin(file, "double", file.size(file) / 8)
  table <- matrix(numbers[-1], ncol = numbers[1])
  found <- suppressWarnings(methods[[arguments[1]]](table[-1, ], cbind(1, table[1, ])))
  writeBin(as.double(found), sub("in$", "out", file))
}
