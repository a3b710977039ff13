d <- read.csv("simulated.csv")
model <- function(terms, response = NULL) {
  if (length(terms) == 0) terms <- "1"
  return(reformulate(terms, response))
}
history <- list(c("x1", "z1"), c("x1", "a1", "x2"))
blip <- lapply(1:2, \(j) if (j == 1) ~z1 else model(paste0("x", j)))
blip[[1]] <- model(c())
treat <- Map(model, history, sprintf("a%d", seq_along(history)))
fit <- DTRreg(d$y, blip, treat, lapply(history, function(h) model(setdiff(h, "z1"))), data = d)
