# Records what DTRreg gives for each script. Run it in this folder, once with each generation installed:
#   Rscript record.R LIBRARY
# Scripts whose names begin with `first` are for DTRreg 1.x.
library(DTRreg, lib.loc = commandArgs(TRUE)[1])
icuSetCollate(locale = "en_US")
version <- as.character(packageVersion("DTRreg", commandArgs(TRUE)[1]))
results <- if (file.exists("expected.json")) jsonlite::read_json("expected.json") else list()
for (file in list.files("scripts")) {
  if (startsWith(file, "first") != startsWith(version, "1")) next
  suppressWarnings(suppressMessages(source(file.path("scripts", file))))
  by_size <- lapply(fit$psi, order)
  results[[file]] <- list(dtrreg = version, psi = lapply(fit$psi, function(psi) as.list(unname(sort(psi)))))
  if (!startsWith(version, "1") && fit$setup$var.estim == "sandwich") {
    results[[file]]$se <- Map(function(v, i) as.list(unname(sqrt(diag(v))[i])), fit$covmat, by_size)
  }
}
rows <- vapply(results, jsonlite::toJSON, "", auto_unbox = TRUE, digits = 12)
writeLines(c("{", paste0('  "', names(rows), '": ', rows, collapse = ",\n"), "}"), "expected.json")
