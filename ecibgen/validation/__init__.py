"""Judge a frame, a volume or a disc image from its bytes alone, whoever made it."""
