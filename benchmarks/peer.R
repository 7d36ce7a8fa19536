# One peer on one problem, driven by peers.py.
#
# Arguments: a file of doubles (the columns of X, then y), the number of rows, the number of
# columns, the largest size, how many of each size lmSubsets keeps, and the peer. Commands come
# one a line: "search" answers with the seconds that one call took, "models" with the last call's
# best of each size as "RSS column column ...;".

arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[6]
n <- as.integer(arguments[2])
k <- as.integer(arguments[3])
max_size <- as.integer(arguments[4])
n_best <- as.integer(arguments[5])
values <- matrix(readBin(arguments[1], "double", n * (k + 1)), n)
X <- values[, 1:k, drop = FALSE]
y <- values[, k + 1]
# The peers decorate the names, but the digits in them survive.
colnames(X) <- paste0("x", 1:k - 1)

# The mark sets answers apart from whatever a peer prints.
answer <- function(...) {
  cat("\n@", gsub("\n", " ", c(...)), "\n")
  flush(stdout())
}

describe <- function(rss, names) c(sprintf("%.17g", rss), gsub("[^0-9]", "", names), ";")

if (peer == "leaps") {
  library(leaps)
  search <- function() regsubsets(X, y, nvmax = max_size, really.big = TRUE)
  models <- function(fit) {
    best <- summary(fit)
    lapply(seq_along(best$rss), function(i) describe(best$rss[i], names(which(best$which[i, ]))))
  }
} else if (peer == "lmSubsets") {
  library(lmSubsets)
  # Its sizes count the intercept.
  search <- function() lmSubsets(X, y, nmax = max_size + 1, nbest = n_best)
  models <- function(fit) {
    lapply(1:max_size + 1, function(size) {
      describe(deviance(fit, size = size), variable.names(fit, size = size))
    })
  }
} else {
  library(lmSubsets)
  search <- function() lmSelect(X, y, penalty = "BIC")
  models <- function(fit) describe(deviance(fit), variable.names(fit))
}

commands <- file("stdin", "r")
invisible(gc())
answer("ready")
while (length(command <- readLines(commands, 1))) {
  tryCatch(
    if (command == "search") {
      start <- Sys.time()
      fit <- search()
      answer(sprintf("%.6f", as.numeric(Sys.time() - start, units = "secs")))
    } else {
      answer(unlist(models(fit)))
    },
    error = function(error) answer("error", conditionMessage(error))
  )
}
