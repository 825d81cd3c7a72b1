"""The saved model, and predictions from it for new patients."""
