"""A sampled fit: its posterior, what it says of the data, and how it is saved."""
