"""Kernels on lattices: marginals, best paths and local normalisation."""
