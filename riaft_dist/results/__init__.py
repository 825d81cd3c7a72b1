"""What a run found, as plain data: its summary, its tables and their files."""
