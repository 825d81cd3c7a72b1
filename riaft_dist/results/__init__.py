"""The result of a run: its tables, files, closing summary and MLflow record."""
