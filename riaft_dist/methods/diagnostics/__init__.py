"""Checks on a fit. Each gives figures for the summary, and a warning with a remedy."""
