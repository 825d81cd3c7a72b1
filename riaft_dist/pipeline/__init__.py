"""A run from start to end: its plan, its cost, where it runs, its stages and its findings."""
