d <- read.csv("simulated.csv")
adults <- subset(d, x1 > -1 & site != "east")
adults <- adults[adults$z1 < 1.5, ]
fit <- DTRreg(adults$y, list(~x1, ~x2), list(a1 ~ x1, a2 ~ x2), list(~x1 + site, ~x1 + x2), data = adults, var.estim = "sandwich")
