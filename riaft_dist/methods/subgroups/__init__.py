"""For whom an effect differs: fit-the-fit, then inTrees. No Ray, no numba."""
