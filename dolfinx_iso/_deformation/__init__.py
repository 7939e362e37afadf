"""Θ_h, which curves the planar boundary of a cut onto the true one."""
