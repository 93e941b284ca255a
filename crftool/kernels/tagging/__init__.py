"""The kernels that apply a model: cells to words, words to scores, and scores to labels."""
