d <- read.csv("simulated.csv")
for (repeat_ in 1:2) {
  free <- ~ x1 + z1
  fit <- try(DTRreg(d$y, ~x1, a1 ~ x1, free, data = d))
}
