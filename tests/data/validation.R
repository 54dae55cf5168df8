# Makes validation.json: a small cohort with predictions, and the intervals that R gives for it.
# Run from this folder: Rscript validation.R
library(survival)
set.seed(5)
n <- 40
age <- round(rnorm(n), 2)
predicted <- round(rnorm(n) + age / 2, 1)
observed <- round(predicted + age + rnorm(n), 2)
high <- as.numeric(observed > 0)
time <- ceiling(10 * rexp(n, exp(predicted / 2 + age / 2)))
event <- rbinom(n, 1, 0.7)
found <- list(age = age, predicted = predicted, observed = observed, high = high, time = time, event = event)

pearson <- cor.test(observed, predicted, conf.level = 0.9)
found$r <- c(pearson$estimate, pearson$conf.int)
# DeLong's variance, from the table of all pairs.
wins <- (sign(outer(predicted[high == 1], predicted[high == 0], "-")) + 1) / 2
found$auc <- c(mean(wins), sqrt(var(rowMeans(wins)) / nrow(wins) + var(colMeans(wins)) / ncol(wins)))
harrell <- concordance(Surv(time, event) ~ predicted, reverse = TRUE)
found$concordance <- c(harrell$concordance, sqrt(harrell$var))
standard <- predicted / sqrt(mean((predicted - mean(predicted))^2))
found$hazard_ratio <- summary(coxph(Surv(time, event) ~ standard + age), conf.int = 0.9)$conf.int[1, c(1, 3, 4)]

json <- function(x) paste0("[", paste(sprintf("%.9g", x), collapse = ","), "]")
writeLines(paste0("{", paste0('"', names(found), '": ', sapply(found, json), collapse = ",\n"), "}"), "validation.json")
