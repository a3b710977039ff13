d <- read.csv("simulated.csv")
fit <- DTRreg(yd, list(~ x1 + d1, ~ x2 + d2 + d2:x2), list(d1 ~ x1, d2 ~ x2), list(~x1, ~x1 + x2), d, treat.range = c(0, 5))
