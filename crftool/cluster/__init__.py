"""Training and tagging on dask.distributed, which does all scheduling and transport."""
