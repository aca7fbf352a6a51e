"""Many scenes as one picture: their order, their tone, and compositing."""
