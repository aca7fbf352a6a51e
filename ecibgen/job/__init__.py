"""The job file: its schema, and loading it."""
