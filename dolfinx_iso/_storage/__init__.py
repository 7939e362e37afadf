"""Functions in files, for any number of ranks. docs/restarts.md has the format."""
