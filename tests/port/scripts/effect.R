d <- read.csv("simulated.csv")
fit <- DTRreg(d$y, list(~x1, ~x2, ~x3 + a2), list(a1 ~ x1, a2 ~ x2, a3 ~ x3), list(~x1, ~x2, ~x3), data = d, dtr = F)
