# Times DTRreg on a table of doubles: Rscript dtrreg.R FILE ROWS VARIANCE REPEATS COLUMN...
arguments <- commandArgs(TRUE)
rows <- as.integer(arguments[2])
input <- file(arguments[1], "rb")
table <- as.data.frame(sapply(arguments[-(1:4)], function(name) readBin(input, "double", rows), simplify = FALSE))
close(input)
first <- ~ x11 + x12 + x13
fit <- function() {
  suppressMessages(DTRreg::DTRreg(
    table$y, list(first, ~ x21 + x22 + x23), list(update(first, a1 ~ .), a2 ~ x21 + x22 + x23),
    list(first, ~ x11 + x12 + x13 + a1:(x11 + x12 + x13) + x21 + x22 + x23),
    data = table, var.estim = arguments[3], bootstrap.controls = list(B = 1000L)
  ))
}
invisible(loadNamespace("DTRreg"))
seconds <- Inf
for (run in seq_len(as.integer(arguments[4]))) {
  start <- Sys.time()
  psi <- fit()$psi[[1]][[1]]
  seconds <- min(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
cat(format(c(seconds, psi), digits = 12))
