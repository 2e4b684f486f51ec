"""The Bayesian models, their fits and the file format of a fit."""
