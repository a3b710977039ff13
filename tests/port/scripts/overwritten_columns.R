d <- read.csv("simulated.csv")
d$x1 <- d$x1 - 1
d$square <- d$x1^2
d$x1 <- -2 * d$x1
d$site <- relevel(factor(d$site), ref = "west")
d$change <- d$y - d$z1
fit <- DTRreg(-d$change, ~ x1 + site, a1 ~ x1, ~ x1 + square + site, data = d, var.estim = "sandwich")
