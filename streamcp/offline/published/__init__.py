"""The published methods, as their papers give them."""
