"""Which variables matter: permutation tests of their importance, and how each selected one acts."""
