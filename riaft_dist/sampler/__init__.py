"""The riAFT-BART Gibbs sampler. `rules`, `priors`, `state` and `draws` load without numba."""
