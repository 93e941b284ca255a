"""Splits running text into stories."""
