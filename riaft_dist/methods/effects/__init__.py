"""Treatment effects from posterior draws. No Ray, no numba."""
