"""Linear solvers, and the Poisson problem in one call."""
