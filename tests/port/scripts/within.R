d <- read.csv("simulated.csv")
d <- within(d, { scaled <- as.numeric(scale(x1)); cube <- scaled^3 })
fit <- with(d, DTRreg(y, ~scaled, a1 ~ scaled, ~ scaled + cube, data = d))
