"""Planar cuts of simplices, and quadrature rules to place on them."""
