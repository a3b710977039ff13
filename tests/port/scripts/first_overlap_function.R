d <- read.csv("simulated.csv")
balance <- function(p) { 2 - 2 * p }
fit <- DTRreg(d$y, ~x1, a1 ~ x1, ~x1 + z1, data = d, method = "dwols", weight = balance)
