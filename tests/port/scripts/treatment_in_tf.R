d <- read.csv("simulated.csv")
fit <- DTRreg(d$y, ~ x1, a1 ~ x1, ~ x1 + a1 * z1, data = d)
