d <- read.csv("simulated.csv")
d$x2m[is.na(d$x2m)] <- mean(d$x2m, na.rm = TRUE)
d$band <- dplyr::case_when(d$x1 < -0.5 ~ "low", d$x1 < 0.5 ~ "mid", TRUE ~ "top")
fit <- DTRreg(d$y, ~ x2m + band, a2 ~ x2m, ~ x2m + band, data = d)
