"""The faces of a shape on a background: a type for each kind, with one interface."""
