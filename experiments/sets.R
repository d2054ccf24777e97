# limma's tests of gene sets on voom's values. Usage: Rscript sets.R GMT COUNTS SAMPLES OUT [...]
suppressMessages(library(edgeR))
arguments <- commandArgs(trailingOnly = TRUE)
lines <- strsplit(readLines(arguments[1]), "\t")
sets <- setNames(lapply(lines, function(line) as.integer(line[-(1:2)])), sapply(lines, `[`, 1))

for (first in seq(2, length(arguments), by = 3)) {
  counts <- as.matrix(read.delim(arguments[first], row.names = 1))
  design <- model.matrix(~group, read.delim(arguments[first + 1], row.names = 1))
  values <- voom(calcNormFactors(DGEList(counts)), design)
  own <- fry(values, sets, design, sort = FALSE)
  rest <- camera(values, sets, design, inter.gene.cor = NA, sort = FALSE)
  table <- data.frame(fry = own$PValue, fry_mixed = own$PValue.Mixed, camera = rest$PValue)
  write.table(table, arguments[first + 2], sep = "\t", quote = FALSE)
}
