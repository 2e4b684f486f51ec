"""What Bayesian and classical models share: the calls, the likelihoods and the file of a fit."""
