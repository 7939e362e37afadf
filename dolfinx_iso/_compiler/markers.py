"""The normal derivative, spelled with stock UFL nodes."""

import ufl


class NormalDerivative(ufl.Constant):
    """A factor that stands for an operator: `marker * f` is a normal derivative of f.

    The operator is linear, like the product, and UFL never regroups products. So `derivative`,
    `action`, `lhs` and `extract_blocks` all treat it correctly without knowing about it.
    """

    def __init__(self, domain: ufl.Mesh, order: int) -> None:
        super().__init__(domain)
        self.order = order

    @property
    def _cpp_object(self) -> None:
        # Only the stock compiler asks for this; it would take the marker for a number.
        raise TypeError("A form with normal_derivative must be compiled by dolfinx_iso.form.")
