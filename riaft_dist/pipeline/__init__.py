"""The course of a run: its graph, its checkpoints and its record in MLflow."""
