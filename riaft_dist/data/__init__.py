"""From a file to a table, from a table to a checked cohort, and its imputation."""
