"""Level sets that evolve: transport, and the way back to a distance."""
