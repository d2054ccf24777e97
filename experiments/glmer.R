# Seconds for lme4 to fit each row of a count table. Usage: Rscript glmer.R COUNTS FAMILY
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- as.matrix(read.table(arguments[1]))
group <- gl(12, 4)
treated <- as.integer(group) %% 2
fit <- function(y) {
  response <- if (arguments[2] == "binomial") cbind(y, 30 - y) else y
  vcov(suppressMessages(glmer(response ~ treated + (1 | group), family = arguments[2], nAGQ = 7)))
}
invisible(fit(counts[1, ]))
cat(system.time(apply(counts, 1, fit))[["elapsed"]] / nrow(counts), "\n")
