"""Shapes from 2D and 3D images: their readers, and the smooth distance from their boundary."""
