d <- read.csv("simulated.csv")
fit <- DTRreg(d$y, list(~x1, ~x2 + a1), list(a1 ~ x1, a2 ~ x2), list(~x1 + z1, ~x1 * a1 + x2), d, "g", var.e = "sand")
