d <- read.csv("simulated.csv")
fit <- DTRreg(d$y, list(~x1, ~x2), list(a1 ~ 1, a2 ~ 1), list(~x1, ~x1 + x2), data = d, method = "dwols",
              weight = "manual", treat.wgt.man = list(d$w1, 1 / sqrt(d$w2)), var.estim = "sandwich")
