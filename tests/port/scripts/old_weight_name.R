d <- read.csv("simulated.csv")
fit <- suppressWarnings(DTRreg(d[, "y"], ~x1, a1 ~ x1, ~x1, d, "dwols", weight = "abs", var.estim = "sandwich"))
