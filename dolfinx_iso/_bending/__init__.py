"""Bends the flat subfacets onto the true faces, where Θ_h cannot do that."""
