"""The familiar methods that stand beside ours, and on which the comparators build."""
