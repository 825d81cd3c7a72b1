"""The graph on Ray. No other package imports it."""
