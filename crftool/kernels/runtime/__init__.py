"""Compiles kernels once, caches their machine code, and calls it."""
