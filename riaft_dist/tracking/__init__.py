"""Logs runs to MLflow. No other package imports MLflow, apart from its workarounds."""
