# Usage: Rscript stan.R compile MODEL.stan MODEL.rds
#        Rscript stan.R sample MODEL.rds DATA.json DRAWS CORES OUT.json
suppressMessages({library(rstan); library(jsonlite)})
args <- commandArgs(TRUE)
if (args[1] == "compile") {
  # Debian's BH package holds no headers of its own.
  boost <- if (dir.exists(system.file("include", "boost", package = "BH"))) NULL else "/usr/include"
  saveRDS(stan_model(args[2], boost_lib = boost), args[3])
} else {
  data <- fromJSON(args[3])$stan
  draws <- as.integer(args[4])
  fit <- sampling(readRDS(args[2]), data, chains = 4, cores = as.integer(args[5]), warmup = 600, iter = 600 + draws,
                  pars = "p_star", control = list(adapt_delta = data$target_accept), refresh = 0, seed = 1)
  p_star <- t(as.array(fit)[, , "p_star"])
  set.seed(1)
  write_json(list(N = sum(data$f) + matrix(rnbinom(length(p_star), sum(data$f), p_star), 4)), args[6])
}
