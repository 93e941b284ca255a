"""Optimisers: each is a generator of steps, and sees only an objective."""
