"""Write a volume: pack frames into it, and describe them."""
