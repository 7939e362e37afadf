"""Takes off an effective tensor the excess that its solutions' false fluxes show."""

import numpy as np
from numpy.typing import NDArray

# The error over the energy of the false fluxes, as measured on scans and random structures.
USUAL_FACTORS = {"conductivity": 1.9, "stiffness": 3.5}
# A sample's own factor is this far from the usual one at most.
_RANGE = 0.55, 2.8


class Extrapolation:
    """Corrects the tensors of one sample on one mesh after another.

    The factor hardly depends on the mesh. So it is the usual one at first, and from then on that
    with which the last two meshes agree.
    """

    def __init__(self, usual_factor: float) -> None:
        self.factor = self._usual = usual_factor
        self._earlier: tuple[NDArray, NDArray] | None = None

    def corrected(self, tensor: NDArray, false_fluxes: NDArray) -> NDArray[np.float64]:
        """The (m, m) tensor without its excess, from the products of the m false fluxes."""
        moduli, excess = tensor.diagonal(), false_fluxes.diagonal()
        rows = np.flatnonzero(moduli > 1e-3 * moduli.max())
        if self._earlier and (self._earlier[0][rows] > 0).all():
            self._fit(*(values[rows] for values in (moduli, excess, *self._earlier)))
        self._earlier = moduli, excess
        # Necks are in series with the rest, so the correction adds to the inverse.
        lacking = self.factor * false_fluxes
        inverse = np.linalg.pinv(tensor + lacking, rcond=1e-9)
        return tensor - tensor @ inverse @ lacking

    def _fit(
        self, moduli: NDArray, excess: NDArray, before: NDArray, excess_before: NDArray
    ) -> None:
        fall = (excess_before * moduli / before**2 - excess / moduli).sum()
        if (
            self._usual and fall > 0.2 * (excess / moduli).sum()
        ):  # else the meshes are too much alike to tell
            factor = (1 - moduli / before).sum() / fall
            self.factor = float(self._usual * np.clip(factor / self._usual, *_RANGE))
