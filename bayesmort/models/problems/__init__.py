"""Models bound to data: their parameters, compiled densities and PyMC graphs."""
