"""The terms of the unfitted method, and the Poisson problem that is built from them."""
