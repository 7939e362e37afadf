"""How far from its present place an earlier release may have seen a shape's boundary."""

from collections.abc import Mapping

import numpy as np

from ..shapes._curved.triangles import CurvedTriangles
from ..shapes._program import Program

# A distance for each kind of face that the shape has, among those whose cut has ever changed.
type Leeway = Mapping[str, float]

NO_LEEWAY: Leeway = {}
_GAP = 2e-5  # of a surface's size: twice the widest gap that its repair closes by default


def leeway_of(program: Program) -> Leeway:
    """The leeway of a shape. Curved faces were once flat triangles within their tolerance."""
    return widest(
        *(
            {"curved": 2 * shell.tessellation.flat_sag * shell.motion.scale}
            if isinstance(shell, CurvedTriangles)
            else {"triangles": _GAP * float(np.linalg.norm(np.ptp(shell.bounds, axis=0)))}
            for shell in program.shells
        )
    )


def widest(*leeways: Leeway) -> Leeway:
    """The largest distance of each kind."""
    return {kind: max(other.get(kind, 0) for other in leeways) for own in leeways for kind in own}
