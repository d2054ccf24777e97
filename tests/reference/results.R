# Results tables as DESeq2, edgeR and limma write them, for counts.tsv. Run here: Rscript results.R
suppressMessages({library(edgeR); library(DESeq2)})
y <- as.matrix(read.delim("counts.tsv", row.names = 1))
rownames(y) <- paste0("g", rownames(y))
samples <- read.delim("design.tsv", row.names = 1)
samples$group <- factor(samples$group)
X <- model.matrix(~ group, samples)

write.csv(results(DESeq(DESeqDataSetFromMatrix(unname(y), samples, ~ group), quiet = TRUE)), "deseq2.csv")
data <- estimateDisp(calcNormFactors(DGEList(y)), X)
test <- glmQLFTest(glmQLFit(data, X))
write.table(topTags(test, n = Inf), "edger.txt")
fit <- eBayes(lmFit(voom(data, X), X))
write.csv2(topTable(fit, 2, n = Inf), "voom.csv")
write.csv(data.frame(se = sqrt(fit$s2.post) * fit$stdev.unscaled[, 2], df = fit$df.total,
                     edger_df = test$df.total), "errors.csv")
