# Huggins's ~ time + x. Usage: Rscript vgam.R DATA.csv OUT.json
suppressMessages({library(VGAM); library(jsonlite)})
args <- commandArgs(TRUE)
data <- read.csv(args[1])
y <- as.matrix(data[grep("^y", names(data))])
seconds <- c()
for (i in 1:4) {
  seconds[i] <- system.time(fit <- vglm(y ~ x, posbernoulli.t, data = data))[["elapsed"]]
}
write_json(list(N = fit@extra$N.hat, seconds = median(seconds[-1])), args[2], auto_unbox = TRUE, digits = 8)
