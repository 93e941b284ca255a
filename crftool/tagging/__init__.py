"""Decoding, and streaming tagged text."""
