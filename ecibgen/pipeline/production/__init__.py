"""Render frames, publish volumes, and gather the report's facts."""
