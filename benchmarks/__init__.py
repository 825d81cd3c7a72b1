"""Measurements of speed, memory and the accuracy that speed may cost. See docs/performance.md."""
