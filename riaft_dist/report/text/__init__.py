"""The sentences and tables of the printed summary and of the report, by subject."""
