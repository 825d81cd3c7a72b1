"""Outcomes and their kinds, risk sets, product-limit estimates and Cox's model, on arrays."""
