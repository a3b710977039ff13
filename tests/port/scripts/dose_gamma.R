d <- read.csv("simulated.csv")
fit <- DTRreg(d$yd, ~ x2 + d2, d2 ~ x2, ~ x1 + x2, data = d, method = "dwols", weight = "ipw",
              treat.type = "c", treat.fam = Gamma(link = "log"), var.estim = "sandwich")
