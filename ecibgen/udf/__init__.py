"""Read-only UDF 1.50 disc images (ECMA-167, second edition)."""
