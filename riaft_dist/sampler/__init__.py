"""The Gibbs sampler of riAFT-BART (Hu 2023), and what its draws predict.

`chain` runs the sweep in `gibbs`, and `predictive` turns the `draws` into distributions of time.
`rules`, `priors`, `state`, `draws` and `form` load without numba.
"""
