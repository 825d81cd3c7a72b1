"""The sentences and columns of the summary that a command prints, which the report shares."""
