"""The chances of each arm and of staying in follow-up, which weight the corrected effects."""
