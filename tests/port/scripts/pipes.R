d <- read.csv("simulated.csv")
suppressMessages(library(dplyr))
expit <- function(v) 1 / (1 + exp(-v))
d <- d %>%
  mutate(risk = expit(x1), risk2 = risk^2, male = if_else(sex == "M", 1, 0)) %>%
  rename(outcome = y) |>
  transform(centred = z1 - mean(z1))
fit <- d %>% DTRreg("outcome", ~ risk + male, a1 ~ x1, ~ risk + risk2 + centred, data = .)
