"""Kernels on bytes and keys: splitting, hashing, expanding templates, and writing."""
