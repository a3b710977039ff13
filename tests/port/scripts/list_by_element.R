d <- read.csv("simulated.csv")
blip <- vector("list", 2); treat <- free <- list()
blip[[1]] = ~x1; blip[[2]] = ~x2
treat$first <- a1 ~ x1
treat$second <- a2 ~ x2
free[[2]] <- ~ x1 + x2
free[[1]] <- ~ x1
fit <- DTRreg(d$y, blip, treat, free, data = d)
