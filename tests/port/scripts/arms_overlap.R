d <- read.csv("simulated.csv")
fit <- DTRreg(d$ya, ~x1, arm ~ x1, ~ x1 + z1, data = d, method = "dwols", treat.type = "multi", var.estim = "sandwich")
