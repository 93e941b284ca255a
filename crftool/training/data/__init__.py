"""Labelled data, checked and compiled to integers."""
