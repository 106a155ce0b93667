# Usage: Rscript any_stan.R MODEL.rds DATA.json CORES OUT.json VARIABLE DRAWS.
# Runs four chains that each tune for 300 draws, and writes the draws of one variable.
suppressMessages({library(rstan); library(jsonlite)})
args <- commandArgs(TRUE)
fit <- sampling(readRDS(args[1]), fromJSON(args[2]), chains = 4, cores = as.integer(args[3]), warmup = 300,
                iter = 300 + as.integer(args[6]), pars = args[5], refresh = 0, seed = 1)
sampling <- sum(get_elapsed_time(fit)) / min(as.integer(args[3]), 4)
write_json(list(draws = t(as.array(fit)[, , args[5]]), sampling = sampling), args[4], auto_unbox = TRUE)
