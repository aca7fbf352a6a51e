"""Run tasks on Dask."""
