# Time brglmFit. Arguments: design, responses and result files, then any tolerance but its default.
suppressMessages(library(brglm2))
given <- commandArgs(trailingOnly = TRUE)
design <- as.matrix(read.table(given[1]))
responses <- as.matrix(read.table(given[2]))
control <- list(type = "AS_mean")
if (length(given) > 3) control <- c(control, epsilon = as.numeric(given[4]), maxit = 500)
probit <- binomial("probit")
slopes <- function(y) {
  fit <- suppressWarnings(brglmFit(design, y, family = probit, control = control))
  if (fit$converged) fit$coefficients else rep(NaN, ncol(design))
}

invisible(apply(responses[1:5, ], 1, slopes)) # R compiles a function on its first calls
seconds <- system.time(estimates <- apply(responses, 1, slopes))[["elapsed"]]
write.table(t(estimates), given[3], row.names = FALSE, col.names = FALSE, na = "nan")
cat(seconds / nrow(responses))
