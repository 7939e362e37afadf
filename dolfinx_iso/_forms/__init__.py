"""Domains and their measures, and the `form` that compiles integrals over them."""
