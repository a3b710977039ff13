d <- read.csv("simulated.csv")
settings <- list(outcome = d$y, blip.mod = ~x1, treat.mod = a1 ~ x1, tf.mod = ~z1)
fit <- do.call(DTRreg, c(settings, list(data = d, var.estim = "sandwich")))
