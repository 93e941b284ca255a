"""Chunk and token scores, their reports, and plots."""
