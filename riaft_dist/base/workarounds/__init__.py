"""Every patch to a dependency's internals, each with its reason.

They are why pyproject.toml bounds those packages' versions tightly.
"""
