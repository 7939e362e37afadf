"""High-order unfitted finite elements on shapes, files, scans and level sets, for FEniCSx."""

from . import _environment  # noqa: F401  (first: it explains why the next imports would fail)

# isort: split
from . import shapes
from ._evolution.advect import advect
from ._evolution.reinitialize import reinitialize
from ._fields.evaluate import evaluate
from ._fields.interpolate import interpolate
from ._fields.transfer import transfer
from ._forms.domain import Domain
from ._forms.form import form, integrate
from ._geometry.diagnostics import UnresolvedGeometryWarning
from ._level_set_geometry import LevelSetGeometry
from ._meshing.adapt import refine
from ._meshing.create import create_background
from ._meshing.partition import partition_by_level_set
from ._meshing.refine import refine_near_boundary
from ._methods.ghost_penalty import ghost_penalty, normal_derivative
from ._methods.nitsche import nitsche
from ._methods.poisson import solve_poisson
from ._output.arrays import vtk_mesh
from ._output.files import write_vtk
from ._output.plot import plot
from ._output.series import TimeSeries
from ._results.estimate import estimate
from ._results.extrema import extrema
from ._results.project import project
from ._solvers.preconditioner import set_preconditioner
from ._storage.functions import load, save
from .shapes import Shape

__version__ = "0.1.0"

__all__ = [
    "Domain",
    "LevelSetGeometry",
    "Shape",
    "TimeSeries",
    "UnresolvedGeometryWarning",
    "advect",
    "create_background",
    "estimate",
    "evaluate",
    "extrema",
    "form",
    "ghost_penalty",
    "integrate",
    "interpolate",
    "load",
    "nitsche",
    "normal_derivative",
    "partition_by_level_set",
    "plot",
    "project",
    "refine",
    "refine_near_boundary",
    "reinitialize",
    "save",
    "set_preconditioner",
    "shapes",
    "solve_poisson",
    "transfer",
    "vtk_mesh",
    "write_vtk",
]
