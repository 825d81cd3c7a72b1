"""The one way to fit the model and to evaluate its draws, which every subject uses."""
