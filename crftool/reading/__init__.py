"""From files to a Corpus with its Schema: a batch at a time, or whole for training."""
