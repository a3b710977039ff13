d <- read.csv("simulated.csv")
fit <- DTRreg(d$yd, ~ x2 + d2, d2 ~ x2, ~ x1 + x2, data = d, method = "dwols", treat.type = "cont", n.bins = 4L)
