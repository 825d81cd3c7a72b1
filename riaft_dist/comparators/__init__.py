"""The methods that stand beside ours: Kaplan-Meier and Cox, and those that the paper compares with.

docs/accuracy.md lists how the paper's differ from R's.
"""
