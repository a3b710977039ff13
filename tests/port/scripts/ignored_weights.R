d <- read.csv("simulated.csv")
fit <- DTRreg("y", ~x1, a1 ~ x1, ~z1, data = d, weight = "ipw", full.cov = FALSE)
