"""The accelerator: compiled densities of a few structures, which know no model."""
