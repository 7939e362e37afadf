"""Finds the curved surface that the flat triangles of a file stand for."""
