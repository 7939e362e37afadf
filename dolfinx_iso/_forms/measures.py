"""UFL measures that carry a cut region through all of UFL's transformations."""

from dataclasses import dataclass
from typing import Any

import ufl

from .._adapter.expressions import RefusedByStockForm
from .._regions.points import PointSet
from .._regions.regions import RegionKind
from .integrals import CutIntegral, ScalableForm

_KEY = "cut_region"


@dataclass(frozen=True)
class _Label(RefusedByStockForm):
    kind: RegionKind
    faces: tuple[str, ...]
    points: PointSet | None

    def __repr__(self) -> str:
        return f"<{self.kind}{self.faces or ''}{id(self.points) if self.points else ''}>"

    @property
    def refusal(self) -> str:  # type: ignore[override]
        return (
            f"This form has the cut measure '{self.kind}', which dolfinx.fem.form cannot compile. "
            "Use iso.form (dolfinx_iso.form), and pass its result to the assembler or problem."
        )


class CutMeasure(ufl.Measure):
    """A measure that stays cut when it is called with a degree, names, tags or metadata."""

    __slots__ = ("faces", "kind", "points")

    def __init__(
        self,
        kind: RegionKind,
        domain: ufl.Mesh,
        metadata: dict | None = None,
        faces: tuple[str, ...] = (),
        points: PointSet | None = None,
        **options: Any,
    ) -> None:
        metadata = {**(metadata or {}), _KEY: _Label(kind, faces, points)}
        super().__init__(kind.support.integral_type, domain=domain, metadata=metadata, **options)
        self.kind, self.faces, self.points = kind, faces, points

    def __rmul__(self, integrand: Any) -> Any:
        integrand = ufl.as_ufl(integrand) if isinstance(integrand, complex) else integrand
        form = super().__rmul__(integrand)
        if form is NotImplemented:
            return form
        is_penalty = self.kind.support.sides == 2 and self.kind is not RegionKind.FACETS
        integrals = [CutIntegral.like(integral) for integral in form.integrals()]
        return ScalableForm(integrals) if is_penalty else ufl.Form(integrals)

    def reconstruct(
        self, integral_type: str | None = None, subdomain_id: Any = None, *args: Any, **kwargs: Any
    ) -> "CutMeasure":
        faces = self._named_faces(subdomain_id)
        if isinstance(kwargs.get("metadata"), str) or (faces and self.faces):
            raise ValueError("Give several names at once and as a tuple: omega.dGamma(('a', 'b')).")
        plain = super().reconstruct(integral_type, None if faces else subdomain_id, *args, **kwargs)
        kept = {key: value for key, value in self.metadata().items() if key == "facets"}
        return CutMeasure(
            self.kind,
            plain.ufl_domain(),
            kept | plain.metadata(),
            faces or self.faces,
            self.points,
            subdomain_id=plain.subdomain_id(),
            subdomain_data=plain.subdomain_data(),
        )

    def _named_faces(self, subdomain_id: Any) -> tuple[str, ...]:
        given = subdomain_id if isinstance(subdomain_id, tuple | list | set) else [subdomain_id]
        names = [name for name in given if isinstance(name, str)]
        if self.kind is RegionKind.INTERFACE and not given:
            raise ValueError("The list of faces is empty. Name one at least.")
        if not names or subdomain_id in ("everywhere", "otherwise"):
            return ()
        if self.kind is not RegionKind.INTERFACE:
            raise ValueError(
                f"Names belong to omega.dGamma, not to omega.{self.kind}: use omega.dGamma"
                f"({subdomain_id!r}) for faces, and geometry[name].dx for a material."
            )
        if len(names) < len(given):
            raise ValueError("Names and cell tags cannot share a tuple. Write dGamma(name)(tag).")
        self.ufl_domain().regions.names.require(tuple(names))
        return tuple(sorted(set(names)))


def cut_kind(integral: ufl.Integral) -> RegionKind | None:
    """The kind of region that an integral is over, and None if its measure is an ordinary one."""
    label = integral.metadata().get(_KEY)
    return None if label is None else label.kind


def named_faces(integral: ufl.Integral) -> tuple[str, ...]:
    """The faces that an integral is restricted to, if any."""
    label = integral.metadata().get(_KEY)
    return () if label is None else label.faces


def points_of(integral: ufl.Integral) -> PointSet | None:
    """The points that an integral over `dPoint` is a sum over; None for any other integral."""
    label = integral.metadata().get(_KEY)
    return None if label is None else label.points
