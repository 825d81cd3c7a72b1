"""Every patch to a dependency's internals, each with its reason."""
