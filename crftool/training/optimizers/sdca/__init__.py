"""Stochastic dual coordinate ascent (SDCA), which `-a auto` uses wherever it suits."""
