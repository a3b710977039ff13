d <- read.csv("simulated.csv")
fit <- DTRreg(d$y, ~ x1 - 1, a1 ~ 0 + x1, ~ 0 + x1 + z1, data = d, var.estim = "sandwich")
