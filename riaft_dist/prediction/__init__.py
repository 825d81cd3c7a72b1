"""The saved model, its predictions for new patients, and how well they hold."""
