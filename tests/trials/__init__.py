"""Checks that take minutes or need root. pytest finds them only by name: see the Makefile."""
