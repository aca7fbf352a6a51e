"""From the ground to a scene's pixels: terrain, sensor models, alignment and resampling."""
