"""Exports a tagger as one file: a runtime in Python or JavaScript, and the model as its data."""
