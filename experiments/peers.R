# The R peers as their manuals run them.
# Usage: Rscript peers.R METHOD DESIGN COUNTS SAMPLES OUT [COUNTS SAMPLES OUT ...]
# The last term of the design is tested, or just its last column if LAST_COLUMN is set.
# Seconds from table to results go to standard output.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
formula <- as.formula(arguments[2])
suppressMessages(library(if (method %in% c("DESeq2", "glmGamPoi")) method else "edgeR", character.only = TRUE))

analyze <- function(counts, samples) {
  design <- model.matrix(formula, samples)
  tested <- which(attr(design, "assign") == max(attr(design, "assign")))
  if (nzchar(Sys.getenv("LAST_COLUMN"))) tested <- ncol(design)
  if (method == "DESeq2") {
    data <- DESeqDataSetFromMatrix(counts, samples, formula)
    fit <- if (length(tested) == 1) DESeq(data, quiet = TRUE) else
      DESeq(data, test = "LRT", reduced = design[, -tested, drop = FALSE], full = design, quiet = TRUE)
    return(as.data.frame(results(fit)))
  }
  if (method == "glmGamPoi") {
    fit <- glm_gp(counts, design, on_disk = FALSE)
    return(test_de(fit, reduced_design = design[, -tested, drop = FALSE]))
  }
  data <- calcNormFactors(DGEList(counts))
  if (method == "edgeR") {
    fit <- glmQLFit(estimateDisp(data, design), design, robust = TRUE)
    table <- topTags(glmQLFTest(fit, coef = tested), n = Inf, sort.by = "none")$table
    return(transform(table, pvalue = PValue, padj = FDR))
  }
  if (method == "sva") {
    normalized <- cpm(data) * mean(data$samples$lib.size) / 1e6
    invisible(capture.output(found <- sva::svaseq(normalized, design, design[, -tested, drop = FALSE])))
    if (found$n.sv > 0) design <- cbind(design, found$sv)
  }
  fit <- eBayes(lmFit(voom(data, design), design), robust = TRUE)
  table <- topTable(fit, coef = tested, n = Inf, sort.by = "none")
  transform(table, pvalue = P.Value, padj = adj.P.Val)
}

for (first in seq(3, length(arguments), by = 3)) {
  counts <- as.matrix(read.delim(arguments[first], row.names = 1))
  samples <- read.delim(arguments[first + 1], row.names = 1, stringsAsFactors = TRUE)
  rownames(samples) <- colnames(counts)
  seconds <- system.time(table <- suppressMessages(analyze(counts, samples)), gcFirst = FALSE)
  cat(seconds[["elapsed"]], "\n")
  write.table(table, arguments[first + 2], sep = "\t", quote = FALSE)
}
