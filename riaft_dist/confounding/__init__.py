"""Sensitivity to unmeasured confounding, by confounding functions (Hu et al. 2022).

A package named `sensitivity` would hide the public function of that name.
"""
