"""High-order unfitted finite elements on level set domains, for FEniCSx."""

from . import _environment  # noqa: F401  (first: it explains why the next imports would fail)
from ._domain import Domain
from ._forms.form import form, integrate
from ._forms.ghost_penalty import ghost_penalty, normal_derivative
from ._forms.nitsche import nitsche
from ._level_set_geometry import LevelSetGeometry, UnresolvedGeometryWarning
from ._solvers.poisson import solve_poisson
from ._solvers.preconditioner import set_preconditioner

__version__ = "0.1.0"
