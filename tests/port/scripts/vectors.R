d <- read.csv("simulated.csv")
Y <- d$y; A <- d$a1; X <- d$x1; X2 <- X^2
fit <- DTRreg(Y, ~X, A ~ X, ~ X + X2)
