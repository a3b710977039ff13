d <- read.csv("simulated.csv")
fit <- DTRreg(y, list(~x1, ~x2), list(a1 ~ x1, a2 ~ x2), list(~x1, ~x1 + x2), d, "dwols", function(p) 1 / p)
