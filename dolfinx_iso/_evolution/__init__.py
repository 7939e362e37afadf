"""Evolving level sets: transport by a flow, and reinitialisation to a signed distance."""
