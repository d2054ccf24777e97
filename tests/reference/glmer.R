# Simulates grouped data, and stores lme4's fits of them. Run in this folder: Rscript glmer.R
suppressMessages(library(lme4))
save <- function(x, name) write.table(x, name, sep = "\t", quote = FALSE, col.names = NA)

set.seed(2)
data <- data.frame(group = rep(1:12, each = 4), x = round(rnorm(48), 3), trials = sample(5:30, 48, TRUE),
                   offset = round(rnorm(48, 0, 0.2), 3))
data$treated <- data$group %% 2
control <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-14, optCtrl = list(rhoend = 1e-9))
fits <- NULL
for (family in c("poisson", "binomial", "gaussian")) for (gene in 1:6) {
  eta <- with(data, offset + 0.4 * treated + 0.3 * x + rnorm(12, 0, 0.2 * gene)[group])
  y <- switch(family, poisson = rpois(48, 4 * exp(eta)), binomial = rbinom(48, data$trials, plogis(eta)),
              gaussian = round(eta + rnorm(48, 0, 0.5), 3))
  data[[paste0(family, gene)]] <- y
  response <- if (family == "binomial") cbind(y, data$trials - y) else y
  formula <- response ~ treated + x + offset(offset) + (1 | group)
  for (nodes in if (family == "gaussian") 1 else c(1, 7)) {
    fit <- if (family == "gaussian") lmer(formula, data, REML = FALSE) else
      glmer(formula, data, family, nAGQ = nodes, control = control)
    fits <- rbind(fits, data.frame(family, gene, nodes, variance = VarCorr(fit)$group[1],
                                   t(c(coef = unname(fixef(fit)), se = unname(sqrt(diag(vcov(fit))))))))
  }
}
save(data, "grouped.tsv")
save(fits, "glmer.tsv")
