"""Any delivery becomes a `Scene`: pixels, a position and metadata."""
