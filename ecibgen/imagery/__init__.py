"""A scene's pixels, and which of them are valid. It knows no job and no vendor."""
