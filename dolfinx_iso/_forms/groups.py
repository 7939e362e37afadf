"""Gathers the integrals that can be compiled as one."""

from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._quadrature.region import Region
from .._regions.regions import RegionKind
from .._regions.tags import tagged_region
from .measures import cut_kind, named_faces


class Measure(NamedTuple):
    """Where and how integrals are taken. A `part` replaces the set that the rest describes."""

    domain: ufl.Mesh
    kind: RegionKind
    facets: str
    faces: tuple[str, ...]
    tag: int | str
    tags: Any
    degree: int | None
    scheme: str
    part: Region | None = None

    @property
    def active(self) -> ActiveMesh:
        """The mesh that it integrates on."""
        return self.domain.active

    def region(self) -> Region:
        """This rank's share of the set. Collective."""
        if self.part is not None:
            return self.part
        return tagged_region(self.domain, self.kind, self.facets, self.faces, self.tags, self.tag)


def group_integrals(integrals: list[ufl.Integral]) -> list[tuple[Measure, Expr]]:
    """Add up the integrands of equal measures."""
    sums: dict[Measure, Expr] = {}
    for integral in integrals:
        kind = cut_kind(integral)
        if kind is None and integral.integral_type() not in RegionKind:
            raise NotImplementedError(
                f"A {integral.integral_type()} integral cannot use several meshes of a geometry."
            )
        metadata, tag = integral.metadata(), integral.subdomain_id()
        tags = integral.subdomain_data()
        measure = Measure(
            integral.ufl_domain(),
            kind or RegionKind(integral.integral_type()),
            metadata.get("facets", "cut"),
            named_faces(integral),
            tag,
            None if isinstance(tag, str) or isinstance(tags, list) else tags,
            metadata.get("quadrature_degree"),
            metadata.get("quadrature_rule", "default"),
        )
        integrand = integral.integrand()
        sums[measure] = sums[measure] + integrand if measure in sums else integrand
    return list(sums.items())
