d <- read.csv("simulated.csv")
fit <- DTRreg(d$y, list(~x1, ~x2m), list(a1 ~ x1, a2m ~ x2m), list(~x1, ~x1 + x2m), data = d, method = "dwols",
              missing = "ipw", missing.mod = list(~1, ~x1), var.estim = "sandwich")
