"""Sampling, preconditioning, priors and convergence diagnostics."""
