# Fits one installed R package. Usage: Rscript peers.R METHOD FOLDER
# Reads train.csv (markers, then y) and test.csv (markers) from FOLDER. Writes seconds.txt,
# predictions.txt and selected.txt: zero-based effect indices, or "j k" pairs for hierNet.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
setwd(arguments[2])
suppressMessages(library(method, character.only = TRUE))
set.seed(1)

train <- as.matrix(read.csv("train.csv", header = FALSE))
p <- ncol(train) - 1
x <- train[, 1:p]
y <- train[, p + 1]
test <- as.matrix(read.csv("test.csv", header = FALSE))

explicit <- function(x) {
  children <- lapply(1:p, function(j) {
    conditions <- x[, rep(setdiff(1:p, j), each = 2)]
    x[, j] * (conditions == rep(rep(c(1, -1), p - 1), each = nrow(x)))
  })
  unname(cbind(x, do.call(cbind, children)))
}

if (method == "hierNet") {
  seconds <- system.time({
    tuned <- hierNet.cv(hierNet.path(x, y, diagonal = FALSE), x, y)
    fit <- hierNet(x, y, lam = tuned$lamhat, diagonal = FALSE)
  })
  mains <- which(abs(fit$bp - fit$bn) > 1e-6)
  pairs <- which(abs(fit$th + t(fit$th)) > 1e-6 & upper.tri(fit$th), arr.ind = TRUE)
  selected <- paste(c(mains, pairs[, 1]) - 1, c(mains, pairs[, 2]) - 1)
  predictions <- predict(fit, test)
} else {
  columns <- explicit(x)
  seconds <- system.time(tuned <- switch(method,
    cmenet = cv.cmenet(x, columns[, -(1:p)], y),
    glmnet = cv.glmnet(columns, y),
    sparsenet = cv.sparsenet(columns, y)
  ))
  if (method == "cmenet") {
    sibling <- which(tuned$lambda.sib == tuned$params[1])
    cousin <- which(tuned$lambda.cou == tuned$params[2])
    beta <- c(tuned$cme.fit$inter[sibling, cousin], tuned$cme.fit$coefficients[, sibling, cousin])
  } else if (method == "glmnet") {
    beta <- as.numeric(coef(tuned, s = "lambda.min"))
  } else {
    beta <- as.numeric(coef(tuned, which = "parms.min"))
  }
  selected <- as.character(which(beta[-1] != 0) - 1L)
  predictions <- beta[1] + explicit(test) %*% beta[-1]
}
writeLines(selected, "selected.txt")
writeLines(format(as.numeric(predictions), digits = 15), "predictions.txt")
writeLines(format(seconds[["elapsed"]]), "seconds.txt")
