"""The methods that the paper compares with. docs/accuracy.md lists how they differ from R's."""
