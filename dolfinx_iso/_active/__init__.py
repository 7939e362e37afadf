"""The cells of one side as a curved, distributed DOLFINx mesh."""
