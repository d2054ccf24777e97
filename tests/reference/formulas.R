# Least-squares fits of sin(1:12) to R's own designs, for test_formulas.py. Usage: Rscript formulas.R
library(splines)
d <- data.frame(age = c(23, 35, 41, 29, 52, 60, 33, 47, 38, 55, 26, 44), batch = rep(1:3, 4),
                sex = rep(c("f", "m"), each = 6))
formulas <- c("~ ns(age, 3)", "~ splines::ns(age, df = 2) + sex", "~ poly(age, 2)",
              "~ poly(age, 3, raw = TRUE)", "~ I(age^2) + sqrt(age)", "~ log(age^2 + 1, 2)",
              "~ (sex + factor(batch))^2", "~ interaction(sex, batch)", "~ sex + age %in% sex",
              "~ as.factor(batch) + I((age - 40)^2 / 2)", "~ bs(age, df = 4)",
              "~ factor(batch, levels = c(3, 1, 2)) + ifelse(age > 40, 1, 0)")
fitted <- sapply(formulas, function(f) qr.fitted(qr(model.matrix(as.formula(f), d)), sin(1:12)))
write.table(cbind(d, signif(fitted, 10)), "formulas.tsv", sep = "\t", quote = FALSE, col.names = NA)
