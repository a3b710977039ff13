d <- read.csv("simulated.csv")
attach(d)
fit <- DTRreg(y, list(~x1, ~x2), list(a1 ~ x1, a2 ~ x2), list(~x1, ~x1 + x2), method = "qlearn", type = "alt")
