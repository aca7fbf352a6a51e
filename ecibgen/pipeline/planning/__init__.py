"""Every decision that spans frames, with a module for each."""
