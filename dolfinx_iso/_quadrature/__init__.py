"""Regions to integrate over, the pieces that they consist of, and rules with fewer points."""
