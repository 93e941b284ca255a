"""Benchmarks and the experiments of the papers. They use only the commands and the public API."""
