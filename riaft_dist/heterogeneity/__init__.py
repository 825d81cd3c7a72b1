"""Heterogeneity of effects: planned and discovered subgroups, clusters, and targeting."""
