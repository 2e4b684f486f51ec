"""A model as one PyMC graph: building it, extending it, sampling it and reading its draws."""
