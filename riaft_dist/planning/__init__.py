"""The plan of a run, and the terms in which each subject states its sizes, cost and tables."""
