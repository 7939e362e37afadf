"""Gathers the integrals that can be compiled as one."""

from typing import Any, NamedTuple

import ufl
from ufl.core.expr import Expr

from .._active.mesh import ActiveMesh
from .._quadrature.region import Region
from .._regions.points import PointSet
from .._regions.regions import RegionKind
from .._regions.tags import tagged_entities, tagged_region
from .measures import cut_kind, named_faces, points_of


class Measure(NamedTuple):
    """Where and how integrals are taken. Integrals with equal measures are compiled as one."""

    domain: ufl.Mesh
    kind: RegionKind
    facets: str  # which ghost facets: "tree", "cut" or "band"
    faces: tuple[str, ...]  # the names that dGamma is restricted to, if any
    tag: int | str  # UFL's subdomain id, which is a string if no tag is asked for
    tags: Any  # the MeshTags in which to look for `tag`
    degree: int | None  # of the quadrature rule
    scheme: str  # the name of the quadrature rule
    points: PointSet | None = None  # those of dPoint
    given_region: Region | None = None  # replaces the set that the other fields describe

    @property
    def active(self) -> ActiveMesh:
        """The active mesh that the measure integrates on."""
        return self.domain.active

    def region(self) -> Region:
        """This rank's share of the set to integrate over. Collective."""
        if self.given_region is not None:
            return self.given_region
        if self.points is not None:
            if isinstance(self.tag, str):
                return self.points.region
            return tagged_entities(self.active, self.points.region, self.tags, self.tag)
        return tagged_region(self.domain, self.kind, self.facets, self.faces, self.tags, self.tag)


def group_integrals(integrals: list[ufl.Integral]) -> list[tuple[Measure, Expr]]:
    """Each distinct measure of some integrals, with the sum of its integrands."""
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
            points_of(integral),
        )
        integrand = integral.integrand()
        sums[measure] = sums[measure] + integrand if measure in sums else integrand
    return list(sums.items())
