"""The third stage: finding what can be read, but would spoil the analysis."""
