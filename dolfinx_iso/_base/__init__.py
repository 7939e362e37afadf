"""Reference cells, and helpers for arrays and small matrices."""
