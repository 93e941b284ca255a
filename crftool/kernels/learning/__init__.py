"""The kernels of losses, optimisers and feature induction."""
