# Rscript lee_carter.R MODEL.stan FOLDER compile|sample
# FOLDER holds cells.csv. Compiling leaves model.rds there, and sampling prints one line of JSON.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
saved <- file.path(arguments[2], "model.rds")
if (arguments[3] == "compile") {
  saveRDS(stan_model(arguments[1], boost_lib = "/usr/include"), saved)
  cat("{}\n")
  quit()
}
cells <- read.csv(file.path(arguments[2], "cells.csv"))
cells <- cells[order(cells$year, cells$age), ]
ages <- length(unique(cells$age))
data <- list(
  ages = ages, years = nrow(cells) / ages, deaths = as.integer(round(cells$deaths)),
  log_exposure = matrix(log(cells$exposure), ages)
)
model <- readRDS(saved)
seconds <- system.time(
  fit <- sampling(model, data, chains = 4, iter = 2000, cores = 2, seed = 1, refresh = 0)
)[["elapsed"]]
draws <- as.array(fit, c("alpha", "beta", "later_kappa", "drift", "sigma", "log_dispersion"))
cat(sprintf(
  '{"sampling": %f, "ess": %f, "r_hat": %f, "divergences": %d, "drift": %f, "steps": %f}\n',
  seconds, min(apply(draws, 3, ess_bulk)), max(apply(draws, 3, Rhat)), get_num_divergent(fit),
  mean(draws[, , "drift"]), mean(get_num_leapfrog_per_iteration(fit))
))
