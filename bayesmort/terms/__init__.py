"""The terms that models are sums of. Each has its prior, its part of the graph and its future."""
