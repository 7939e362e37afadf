"""Divides the cells of a background among the materials of a shape, along planar cuts."""
