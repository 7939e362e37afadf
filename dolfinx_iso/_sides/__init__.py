"""Which cells make up the inside, the outside, a material or the surface, and how they connect."""
