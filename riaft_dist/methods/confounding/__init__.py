"""Sensitivity to unmeasured confounding, by confounding functions (Hu and others 2022)."""
