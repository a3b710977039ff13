d <- read.csv("simulated.csv")
fit <- DTRreg(y, list(~x1), list(a1 ~ 1), list(~x1), d, "dwols", weight = function(p) 1 / sqrt(p), treat.mod.man = list(d$p1))
