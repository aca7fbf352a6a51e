"""Anyone's finished volume, read back."""
