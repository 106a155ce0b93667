# Runs a JAGS model for a set time, with one process per core, and writes the draws of one variable.
# Usage: Rscript any_jags.R MODEL.jags INPUT.json SECONDS CORES OUT.json, where the input has data, inits and monitor.
suppressMessages({library(rjags); library(jsonlite); library(parallel)})
args <- commandArgs(TRUE)
input <- fromJSON(args[2]); seconds <- as.numeric(args[3]); cores <- as.integer(args[4])
chain <- function(seed) {
  inits <- c(input$inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  fit <- jags.model(args[1], input$data, inits, n.adapt = 300, quiet = TRUE)
  start <- Sys.time(); draws <- c()
  while (difftime(Sys.time(), start, units = "secs") < seconds) {
    draws <- c(draws, as.vector(jags.samples(fit, input$monitor, 50, progress.bar = "none")[[1]]))
  }
  list(draws = draws, seconds = as.numeric(difftime(Sys.time(), start, units = "secs")))
}
runs <- mclapply(seq_len(cores), chain, mc.cores = cores)
kept <- min(sapply(runs, function(run) length(run$draws)))
write_json(list(draws = lapply(runs, function(run) tail(run$draws, kept)),
                sampling = mean(sapply(runs, function(run) run$seconds * kept / length(run$draws)))),
           args[5], auto_unbox = TRUE)
