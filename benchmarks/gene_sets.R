# Rscript gene_sets.R FOLDER: for each response in the folder, how many sets limma's tests pass at an FDR of 5%.
folder <- commandArgs(trailingOnly = TRUE)[1]
suppressMessages(library(limma))
values <- t(as.matrix(read.delim(file.path(folder, "values.tsv"), check.names = FALSE)))
responses <- read.delim(file.path(folder, "responses.tsv"))
lines <- strsplit(readLines(file.path(folder, "sets.gmt")), "\t")
sets <- ids2indices(lapply(lines, `[`, -(1:2)), rownames(values))
sets <- sets[lengths(sets) >= 5]

passed <- sapply(responses, function(response) {
  design <- cbind(1, response)
  tables <- list(
    fry(values, sets, design, sort = "none"),
    camera(values, sets, design, inter.gene.cor = NA),
    camera(values, sets, design)
  )
  sapply(tables, function(table) sum(table$FDR < 0.05))
})
write.table(t(passed), file.path(folder, "passed.tsv"), row.names = FALSE, col.names = FALSE)
