# Data augmentation in JAGS, under bayescap's default priors, with one process per core.
# Usage: Rscript jags.R DATA.json MODEL SECONDS CORES OUT.json
suppressMessages({library(rjags); library(jsonlite); library(parallel)})
args <- commandArgs(TRUE)
input <- fromJSON(args[1]); model <- args[2]; seconds <- as.numeric(args[3]); cores <- as.integer(args[4])
M <- input$M; n <- length(input$y)

# Mh is non-centred, which mixes up to a hundred times better than eta[i] ~ dnorm(mean, precision).
each <- list(
  M0 = "y[i] ~ dbin(z[i] * p, T)",
  Mh = "e[i] ~ dnorm(0, 1); y[i] ~ dbin(z[i] * ilogit(logit(p) + sigma * e[i]), T)",
  Mh2 = "bold[i] ~ dbern(share); y[i] ~ dbin(z[i] * by_class[bold[i] + 1], T)",
  Mtb = "y[i] ~ dbern(z[i] * max(seen[i], p_star))")
shared <- list(
  M0 = "",
  Mh = "sigma ~ dnorm(0, 1 / 1.5^2) T(0, )",
  Mh2 = "share ~ dunif(0, 1); gap ~ dnorm(0, 1 / 2.5^2) T(0, )
         by_class[1] <- ilogit(logit(p) - share * gap); by_class[2] <- ilogit(logit(p) + (1 - share) * gap)",
  Mtb = "b ~ dnorm(0, 1 / 1.5^2)
         for (t in 1:T) { time[t] ~ dnorm(0, 1 / 1.5^2)
           for (k in 1:2) { by_state[t, k] <- ilogit(logit(p) + time[t] - mean(time) + (k - 1) * b)
                            caught[t, k] ~ dbin(by_state[t, k], at_risk[t, k]) } }
         p_star <- 1 - prod(1 - by_state[, 1])")
# Beta(0.001, 1) on psi is the usual stand-in for a 1/N prior.
text <- sprintf("model { psi ~ dbeta(0.001, 1); p ~ dunif(0, 1)\n %s\n for (i in 1:M) { z[i] ~ dbern(psi); %s }\n N <- sum(z) }",
                shared[[model]], each[[model]])
data <- list(M = M, T = input$T)
if (model == "Mtb") {
  # The animals seen enter through totals by occasion; a node per animal and occasion is far slower.
  data$y <- data$seen <- rep(1:0, c(n, M - n))
  data[c("caught", "at_risk")] <- input$stan[c("caught", "at_risk")]
} else {
  data$y <- c(input$y, rep(0, M - n))
}

chain <- function(seed) {
  inits <- list(z = rep(1:0, c(n, M - n)), psi = n / M, p = mean(input$y) / input$T,
                .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed)
  fit <- jags.model(textConnection(text), data, inits, n.adapt = 500, quiet = TRUE)
  start <- Sys.time(); draws <- c()
  while (difftime(Sys.time(), start, units = "secs") < seconds) {
    draws <- c(draws, as.vector(jags.samples(fit, "N", 200, progress.bar = "none")$N))
  }
  list(draws = draws, seconds = as.numeric(difftime(Sys.time(), start, units = "secs")))
}
runs <- mclapply(seq_len(cores), chain, mc.cores = cores)
kept <- min(sapply(runs, function(run) length(run$draws)))
write_json(list(N = lapply(runs, function(run) tail(run$draws, kept)),
                sampling = mean(sapply(runs, function(run) run$seconds * kept / length(run$draws)))),
           args[5], auto_unbox = TRUE)
