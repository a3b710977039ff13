d <- read.csv("simulated.csv")
analyse <- function(table, how = "dwols") DTRreg(table$y, ~x1, a1 ~ x1, ~x1 + z1, data = table, method = how)
fit <- analyse(d)
