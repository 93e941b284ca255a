"""crftool over a grid of ordinary jobs, beside plain L-BFGS and the peers."""
