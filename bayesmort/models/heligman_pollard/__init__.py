"""The Heligman-Pollard curve with stochastic parameters."""
