"""The stages in order, on Dask, resuming where an earlier run stopped."""
