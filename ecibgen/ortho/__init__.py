"""From the ground to a scene's pixels: sensor models and resampling."""
