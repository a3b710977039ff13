d <- read.csv("simulated.csv")
model <- glm(a1 ~ x1 + z1, family = binomial, data = d)
p <- predict(model, type = "response")
w <- ifelse(d$a1 == 1, 1 / p, 1 / (1 - p))
fit <- DTRreg(d$y, list(~x1), list(a1 ~ 1), list(~x1), data = d, method = "dwols", weight = "manual",
              treat.wgt.man = list(w))
