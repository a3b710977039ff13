d <- read.csv("simulated.csv")
base <- ~ x1 + z1 + sex
free <- list(base, update(base, ~ . - sex + a1 * x2))
treat <- list(update(base, a1 ~ .), update(a1 ~ x1, a2 ~ . + x2))
fit <- DTRreg(d$y, list(~x1, ~x2), treat, free, data = d)
