"""Surfaces whose flat triangles stand for curved faces, and can be refined and bent onto them."""
