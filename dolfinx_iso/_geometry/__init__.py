"""Cuts a background mesh, builds the deformation, and makes curved meshes of the active cells."""
