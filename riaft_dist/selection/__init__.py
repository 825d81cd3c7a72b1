"""Variable selection: permutations, thresholds and the null distribution. No Ray, no numba."""
