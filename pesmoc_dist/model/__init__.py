"""One output's Gaussian process: kernel, warps, hyperparameter chains, posterior and sample paths."""
