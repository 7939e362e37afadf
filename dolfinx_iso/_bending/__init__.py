"""Bends the flat subfacets of curved surfaces onto their true faces."""
