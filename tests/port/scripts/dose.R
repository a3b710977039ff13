d <- read.csv("simulated.csv")
fit <- DTRreg(d$yd, list(~ x1 + d1, ~ x2 * d2), list(d1 ~ x1, d2 ~ x2), list(~x1, ~x1 + x2 + d1), data = d,
              treat.type = "cont", treat.range = list(c(0, 5), c(1, 3)), var.estim = "sandwich")
