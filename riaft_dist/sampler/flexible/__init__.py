"""What the flexible model adds to the plain one: smooth terms, and a spread that varies."""
