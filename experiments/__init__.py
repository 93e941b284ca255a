"""Benchmarks and the experiments of the papers; README.md has their methods."""
