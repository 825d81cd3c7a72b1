"""The work of one core: a run's plan, its imputations and chains, and their reduction."""
