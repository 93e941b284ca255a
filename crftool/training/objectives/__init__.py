"""Losses: each turns a lattice and its targets into a value and residuals."""
