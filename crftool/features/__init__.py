"""The template language, attribute keys, and the index from keys to rows of weights."""
