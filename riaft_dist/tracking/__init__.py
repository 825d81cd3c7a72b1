"""The record of a run in MLflow. No other package imports MLflow, apart from its workarounds."""
