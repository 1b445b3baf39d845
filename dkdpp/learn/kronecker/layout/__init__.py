"""Choosing the shape of the grid, and the cell of each item. `choice` is the way in."""
