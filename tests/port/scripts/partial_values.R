d <- read.csv("simulated.csv")
fit <- DTRreg(out = d[["y"]], blip = ~ x1 + site, treat.mod = a1 ~ x1 + sex, tf = ~ x1 + site, data = d,
              meth = "dw", weight = "ci", var.estim = "s")
