d <- read.csv("simulated.csv")
ps <- glm(a1 ~ x1 + sex, binomial(), d)$fitted.values
fit <- DTRreg(y, list(~x1, ~x2), list(a1 ~ 1, a2 ~ 1), list(~z1, ~x1), data = d, treat.mod.man = list(ps, rep(1 / 2, 240)))
