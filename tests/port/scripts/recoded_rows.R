d <- read.csv("simulated.csv")
limit <- 0.5
d$high <- 0
d$high[d$x1 > limit] <- 1
d[d$z1 > 1, "z1"] <- 1
d$given <- as.numeric(d$arm != "A")
fit <- DTRreg(d$ya, ~ high, given ~ x1, ~ high + z1, data = d)
