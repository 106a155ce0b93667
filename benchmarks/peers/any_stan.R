# Usage: Rscript any_stan.R MODEL.rds DATA.json CORES OUT.json. Four chains of 300 + 600, and the draws of N.
suppressMessages({library(rstan); library(jsonlite)})
args <- commandArgs(TRUE)
fit <- sampling(readRDS(args[1]), fromJSON(args[2]), chains = 4, cores = as.integer(args[3]), warmup = 300, iter = 900,
                pars = "N", refresh = 0, seed = 1)
write_json(list(draws = t(as.array(fit)[, , "N"])), args[4])
