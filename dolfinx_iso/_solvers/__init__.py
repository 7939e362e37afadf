"""The preconditioner, the direct solver, and the choice between them."""
