"""The output directory, and all that is saved in it."""
