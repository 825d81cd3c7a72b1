"""Methods to compare riAFT-BART with: Kaplan-Meier and Cox, and the paper's comparators.

docs/accuracy.md lists how the paper's differ from R's.
"""
