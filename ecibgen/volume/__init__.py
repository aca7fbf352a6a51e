"""Volumes: packing frames into them, and the files that describe their contents."""
