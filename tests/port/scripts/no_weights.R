d <- read.csv("simulated.csv")
fit <- DTRreg("y", ~x1, a1 ~ x1, ~x1 + z1, data = d, method = "dwols", weight = "none", var.estim = "sandwich")
