"""Values of solutions: at points, and on a later geometry."""
