# Time brglmFit, with its default tolerance. Arguments: design, responses and result files.
suppressMessages(library(brglm2))
files <- commandArgs(trailingOnly = TRUE)
design <- as.matrix(read.table(files[1]))
responses <- as.matrix(read.table(files[2]))
probit <- binomial("probit")
slopes <- function(y) {
  suppressWarnings(brglmFit(design, y, family = probit, control = list(type = "AS_mean")))$coefficients
}

invisible(apply(responses[1:5, ], 1, slopes)) # R compiles a function on its first calls
seconds <- system.time(estimates <- apply(responses, 1, slopes))[["elapsed"]]
write.table(t(estimates), files[3], row.names = FALSE, col.names = FALSE)
cat(seconds / nrow(responses))
