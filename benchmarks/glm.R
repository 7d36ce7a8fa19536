# BranchGLM on one problem, driven by peers.py as peer.R is.
#
# Arguments: a file of doubles (the columns of X, then y and the offset), the number of rows, the
# family, its link, the criterion, and the kind of search. "search" answers with the seconds that
# one call took, and "models" with the best model as "criterion column column ...;".

arguments <- commandArgs(trailingOnly = TRUE)
library(BranchGLM)
values <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), as.integer(arguments[2]))
k <- ncol(values) - 2
table <- data.frame(values[, 1:(k + 1)])
names(table) <- c(paste0("x", 1:k - 1), "y")

answer <- function(...) {
  cat("\n@", gsub("\n", " ", c(...)), "\n")
  flush(stdout())
}

commands <- file("stdin", "r")
answer("ready")
while (length(command <- readLines(commands, 1))) {
  tryCatch(
    if (command == "search") {
      start <- Sys.time()
      fit <- VariableSelection(
        y ~ ., data = table, family = arguments[3], link = arguments[4], offset = values[, k + 2],
        metric = toupper(arguments[5]), type = paste(arguments[6], "branch and bound"),
        showprogress = FALSE
      )
      answer(sprintf("%.6f", as.numeric(Sys.time() - start, units = "secs")))
    } else {
      slopes <- coef(fit)[-1, 1]
      answer(sprintf("%.17g", fit$bestmetrics[1]), which(slopes != 0) - 1, ";")
    },
    error = function(error) answer("error", conditionMessage(error))
  )
}
