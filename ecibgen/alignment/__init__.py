"""Tie points, control, and the adjustment that moves scenes to fit them."""
