"""Measures on cut geometry, the `form` that compiles them, and terms that every method needs."""
