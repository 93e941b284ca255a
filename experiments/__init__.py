"""Benchmarks and the experiments of the papers.

They use the commands and the public API, but for `internals`, `iteration_cost` and `bench.passes`.
"""
