d <- read.csv("simulated.csv")
fit <- DTRreg(y - z1, list(~x1 - 1, ~x2), list(a1 ~ x1, a2 ~ x2), list(~x1 + I(z1^2), ~0 + x2), d, "gest", "default", "none")
