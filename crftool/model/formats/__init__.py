"""Model files, one format to a module."""
