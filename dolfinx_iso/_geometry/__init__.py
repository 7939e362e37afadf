"""Takes a shape and a background through the cut, the deformation and the diagnostics."""
