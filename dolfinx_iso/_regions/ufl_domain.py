"""The UFL domain that leads from a form back to its active mesh and geometry."""

import ufl

from .._active.mesh import ActiveMesh
from .._stabilisation.stabilisation import Stabilisation
from .regions import Regions


class ActiveDomain(ufl.Mesh):
    """The UFL domain of `omega.mesh`, with its cells, their stabilisation and its regions."""

    def __init__(self, active: ActiveMesh) -> None:
        super().__init__(active.mesh.ufl_domain().ufl_coordinate_element())
        self.active, self.stabilisation = active, Stabilisation(active)
        self.regions = Regions(active, self.stabilisation)


def active_mesh_of(domain: ufl.Mesh) -> ActiveMesh | None:
    """The `ActiveMesh` behind the UFL domain of an `omega.mesh`; None for any other mesh."""
    return domain.active if isinstance(domain, ActiveDomain) else None
