"""Variable selection: permutations, thresholds and the null distribution."""
