"""Cross-validated concordance of a selection."""
