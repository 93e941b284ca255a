"""The model, its state space, its lattices, and the files that hold it."""
