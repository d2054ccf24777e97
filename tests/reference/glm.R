# Simulates counts.tsv and design.tsv, and stores what MASS, edgeR, DESeq2 and limma make of them.
# Run in this folder: Rscript glm.R
suppressMessages({library(MASS); library(edgeR)})
save <- function(x, name) write.table(x, name, sep = "\t", quote = FALSE, col.names = NA)

set.seed(1)
n <- 16
genes <- 200
design <- data.frame(group = rep(0:1, n / 2), x = round(rnorm(n), 3), offset = round(rnorm(n, 0, 0.3), 3),
                     weight = round(runif(n, 0.5, 2), 2))
X <- model.matrix(~ group + x, design)
beta <- rbind(runif(genes, 1.5, 7), rnorm(genes, 0, 0.5), rnorm(genes, 0, 0.2))
y <- matrix(rnbinom(n * genes, mu = exp(X %*% beta + design$offset), size = rep(runif(genes, 1.5, 5), each = n)), n)
save(t(y), "counts.tsv")
save(design, "design.tsv")

one <- function(j) {
  fit <- glm.nb(y[, j] ~ group + x + offset(offset), design, weights = weight,
                control = glm.control(epsilon = 1e-13, maxit = 200))
  profile <- function(s) adjustedProfileLik(exp(s), t(y[, j]), X, offset = design$offset)
  c(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), alpha = 1 / fit$theta,
    loglik = fit$twologlik / 2, cox_reid = exp(optimize(profile, c(-8, 3), maximum = TRUE, tol = 1e-8)$maximum))
}
save(t(sapply(1:30, one)), "glm_nb.tsv")

unit <- function(x) x / exp(mean(log(x)))
save(data.frame(tmm = unit(calcNormFactors(t(y)) * rowSums(y)),
                median_ratio = unit(DESeq2::estimateSizeFactorsForMatrix(t(y)))), "size_factors.tsv")

fit <- eBayes(lmFit(t(log(y + 1)), X))
save(data.frame(t = signif(fit$t[, 2], 6), p = signif(fit$p.value[, 2], 6)), "limma.tsv")
