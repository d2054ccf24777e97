# DESeq2's variance-stabilising transform of counts.tsv. Run here: Rscript vst.R
suppressMessages(library(DESeq2))
y <- as.matrix(read.delim("counts.tsv", row.names = 1))
samples <- read.delim("design.tsv", row.names = 1)
samples$group <- factor(samples$group)
values <- assay(vst(DESeqDataSetFromMatrix(unname(y), samples, ~ group), blind = FALSE, nsub = 100))
dimnames(values) <- dimnames(y)
write.table(round(values, 4), "vst.tsv", sep = "\t", quote = FALSE, col.names = NA)
