"""The integrals that make up a derivative by the level set; see docs/method.md."""

from collections.abc import Iterator

import numpy as np
import ufl
from ufl import classes, dot, grad
from ufl.core.expr import Expr

from .._compiler.markers import CutData, NormalDerivative, PlanarNormal
from .._compiler.traversal import mesh_of, nodes_of, rewritten
from .._parallel import global_count
from .._regions.regions import RegionKind
from .._regions.ridges import FaceOnMesh
from .._regions.tags import tagged_entities
from .face_fields import FaceFields
from .groups import Measure
from .relations import orientation_on
from .variation import Variation, split_variations

type MeasuredIntegrand = tuple[Measure, Expr]

_NORMALS = (PlanarNormal, ufl.FacetNormal, classes.ReferenceNormal)
_DERIVATIVES = (classes.CompoundDerivative, classes.ReferenceGrad)


def expand_variations(measure: Measure, integrand: Expr) -> list[MeasuredIntegrand]:
    """The integral with its `VariationMarker`s turned into integrals of their own. Collective."""
    if not measure.active.geometry.movable:
        return [(measure, integrand)]
    rest, variations = split_variations(integrand)
    if not variations:
        return [(measure, integrand)]
    terms = [] if isinstance(rest, classes.Zero) else [(measure, rest)]
    moving = [RegionKind.INTERFACE]
    if measure.active.side.has_volume:
        moving += [RegionKind.VOLUME, RegionKind.BOUNDARY, RegionKind.FACETS]
    if measure.kind not in moving:  # whole cells and facets stay; an empty set keeps the arguments
        return terms or [(_nowhere(measure), _product(measure, variations[0]))]
    for variation in _merged(variations):
        _check(measure, variation.integrand)
        terms += _Derivative(measure, variation).terms()
    return terms


def _merged(variations: list[Variation]) -> list[Variation]:
    sums: dict[tuple[int, Expr], Expr] = {}
    for face, change, integrand in variations:
        sums[face, change] = sums.get((face, change), 0) + integrand
    return [Variation(*key, integrand) for key, integrand in sums.items()]


def _nowhere(measure: Measure) -> Measure:
    region = measure.region()
    return measure._replace(given_region=region.select(np.zeros(len(region.entities), dtype=bool)))


def _product(measure: Measure, variation: Variation) -> Expr:
    change = variation.change("+") if measure.kind.support.sides == 2 else variation.change
    return change * variation.integrand


class _Derivative:
    """The integrals for one `Variation`. The face moves along its normal, and Functions stay."""

    def __init__(self, measure: Measure, variation: Variation) -> None:
        self._measure, self._change, self._f = measure, variation.change, variation.integrand
        self._active, self._domain = measure.active, measure.domain
        self._regions = measure.domain.regions
        self._face = FaceOnMesh(self._domain, variation.face)
        self._fields = FaceFields(self._domain, self._face)
        self._normal = ufl.FacetNormal(self._domain)

    def terms(self) -> Iterator[MeasuredIntegrand]:
        measure, own = self._measure, self._face.own
        if measure.kind is RegionKind.VOLUME:
            region = self._regions.interface(own)
            if not isinstance(measure.tag, str):
                region = tagged_entities(self._active, region, measure.tags, measure.tag)
            on_face = measure._replace(kind=RegionKind.INTERFACE, given_region=region)
            yield on_face, self._f * self._speed()
        elif measure.kind is not RegionKind.INTERFACE:
            ridges = self._face.ridges(measure.region())
            yield measure._replace(given_region=ridges), self._uncovered()
        else:
            chosen = self._regions.names.select(measure.faces) if measure.faces else own | True
            yield from self._on_faces(chosen)

    def _on_faces(self, chosen: np.ndarray) -> Iterator[MeasuredIntegrand]:
        measure, face = self._measure, self._face
        if not isinstance(measure.tag, str):
            raise NotImplementedError(
                "The derivative by the level set of an integral over dGamma with cell tags is not "
                "supported. Name the face instead, or multiply by a smooth weight."
            )
        # A term is there even if its region is empty, so that no later shape compiles a kernel.
        fixed = face.ridges(self._regions.interface(chosen & ~face.own))
        yield measure._replace(given_region=fixed), self._uncovered()
        if measure.faces and not self._any(chosen & face.own):
            return
        moving = self._regions.interface(chosen & face.own)
        yield measure._replace(given_region=moving), self._carried()
        ends, signs = face.ends(), face.signs
        if self._any(face.own & ~chosen) or (len(signs) > 1 and self._any(ends.measures != 0)):
            raise NotImplementedError(
                "The derivative by the level set needs all of the moving face under dGamma, or "
                "none of it. Here that face borders several materials, or ends with the domain on "
                "both its sides. Give its parts level sets of their own, or integrate over all of "
                "it with a smooth weight."
            )
        yield measure._replace(given_region=ends), self._at_ends(-1.0 if signs == {-1} else 1.0)

    def _any(self, mask: np.ndarray) -> bool:
        return global_count(self._active.mesh.comm, mask) > 0

    def _speed(self) -> Expr:
        """The speed of the face along the normal out of the domain."""
        return -self._change / dot(self._fields.gradient, self._normal)

    def _carried(self) -> Expr:
        """The integrand of the derivative of an integral over the moving face itself.

        It moves the face's points by a continuous velocity, so that no curvature is needed.
        """
        n, jacobian = self._normal, ufl.Jacobian(self._domain)
        velocity = -self._change * self._fields.drift
        exact = velocity + (self._speed() - dot(velocity, n)) * n
        planar = classes.ReferenceNormal(self._domain)
        covector = dot(planar, ufl.JacobianInverse(self._domain))
        turn = -dot(covector, grad(velocity)) - dot(grad(covector), exact)
        stretch = ufl.div(velocity) - dot(n, dot(grad(velocity), n))

        variable = ufl.variable(planar)
        f = self._with_normal(variable)
        result = f * stretch
        if ufl.domain.extract_domains(f):
            result += dot(grad(f), exact)
        return result + dot(ufl.diff(f, variable), dot(turn, jacobian))

    def _ridge_scale(self) -> Expr:
        """|∇φ̂_h| / |∇φ| along the fixed surface, to swap the slope in a ridge's measure for φ's."""
        n, fields = self._normal, self._fields
        own, best = (g - dot(g, n) * n for g in (fields.gradient, fields.best_gradient))
        return ufl.sqrt(dot(own, own) / dot(best, best))

    def _uncovered(self) -> Expr:
        """The derivative's term on a ridge, where the face slides over a face, wall or facet."""
        rate = -self._change * self._ridge_scale()
        return self._f * (rate("+") if self._measure.kind is RegionKind.FACETS else rate)

    def _at_ends(self, sign: float) -> Expr:
        """The derivative's term where the moving face ends on a fixed one, whose normal it uses."""
        gradient, drift, fixed = self._fields.best_gradient, self._fields.drift, self._normal
        slope = ufl.sqrt(dot(gradient, gradient))
        n = sign * gradient / slope
        cosine = dot(n, fixed)
        slide = cosine + sign * slope * dot(drift, fixed - cosine * n)
        f = self._with_normal(dot(n, ufl.Jacobian(self._domain)))
        return f * self._change * slide * self._ridge_scale()

    def _with_normal(self, planar: Expr) -> Expr:
        """The integrand, with `planar` in place of the normal on the reference cell."""
        orientation = orientation_on(self._active, RegionKind.INTERFACE.support)
        covector = dot(planar, ufl.JacobianInverse(self._domain))
        unit = covector / ufl.sqrt(dot(covector, covector))

        def stand_in(terminal: Expr) -> Expr:
            if not isinstance(terminal, _NORMALS) or orientation is None:
                return terminal
            own = unit if isinstance(terminal, ufl.FacetNormal) else planar
            return orientation(mesh_of(terminal)) * own

        return rewritten(self._f, stand_in)


def _check(measure: Measure, integrand: Expr) -> None:
    """Raise if an integrand depends on the level set in a way that `_Derivative` would miss."""
    with_normal: set[int] = set()
    off_boundary = measure.kind in (RegionKind.VOLUME, RegionKind.FACETS)
    for node in nodes_of(integrand):
        is_normal = isinstance(node, (*_NORMALS, classes.JacobianInverse))
        if is_normal or any(id(operand) in with_normal for operand in node.ufl_operands):
            with_normal.add(id(node))
        if isinstance(node, CutData):
            cause = "volume_fraction or the deformation. To hold it fixed, take its .copy()"
        elif isinstance(node, NormalDerivative) and measure.kind is RegionKind.INTERFACE:
            cause = "normal_derivative on dGamma. Write it with grad and omega.normal"
        elif isinstance(node, _DERIVATIVES) and id(node) in with_normal:
            cause = "a derivative of the normal. Integrate by parts, or write it in terms of φ"
        elif isinstance(node, PlanarNormal) and off_boundary:
            cause = "omega.normal off the boundary. Write grad(phi) / |grad(phi)|"
        else:
            continue
        raise NotImplementedError(f"The derivative by the level set is not supported for {cause}.")
