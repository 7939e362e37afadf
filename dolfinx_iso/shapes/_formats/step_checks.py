"""Raises if a STEP file's solids are faulty, unsupported or without a place in the assembly."""

from itertools import chain

from .._repair.soup import SurfaceError
from .source import CUT_SHORT
from .step_entities import external_parts
from .step_products import Products

UNKNOWN = "is of a type that Open CASCADE does not know"
REJECTED = "is rejected by Open CASCADE"
EXPORT_BREP = "Export it again as a B-rep solid in AP214, or as STL."

# Valid ways to describe a solid, of which Open CASCADE builds no exact faces.
_OTHER_SOLIDS = (
    r"CSG_SOLID|SOLID_REPLICA|TESSELLATED_SOLID|(?:EXTRUDED|REVOLVED|\w*SWEPT)_\w+_SOLID\w*"
)


def check_solids(products: Products) -> list[str]:
    """Raise on a fault that touches a solid. Return warnings of what may have been material."""
    if files := products.external_files():
        raise external_parts(files)
    doubts = _check_supported(products)
    in_bodies = _check_bodies(products)
    _check_placements(products)
    return doubts + _check_loose_ends(products, in_bodies)


def fault_error(title: str, fault: str) -> SurfaceError:
    """The error for a fault of the thing that `title` names."""
    if fault.endswith(UNKNOWN):
        return SurfaceError(f"The {title} is not supported: {fault}. {EXPORT_BREP}")
    # Open CASCADE also rejects some things that the standard allows.
    remedy = EXPORT_BREP if REJECTED in fault else CUT_SHORT
    return SurfaceError(f"The {title} cannot be built: {fault}. {remedy}")


def _unsupported(products: Products, solid: int) -> str:
    kind = "/".join(products.entities.kinds(solid))
    return f"The {products.title(solid)} is not supported: it is a {kind}. {EXPORT_BREP}"


def _check_supported(products: Products) -> list[str]:
    """Raise if a part has only solids that are no B-reps. Beside a B-rep they get a warning."""
    of_kind, doubts = products.entities.of_kind, []
    others = set(of_kind(_OTHER_SOLIDS))
    if not of_kind(r"PLANE|\w+_SURFACE\w*(?<!_SET)"):
        others.update(of_kind(r"TESSELLATED_SHELL|\w*TRIANGULATED_SURFACE_SET"))
    tessellated, bodies = set(of_kind("TESSELLATED_SOLID")), set(products.bodies)
    for product in sorted(products.definitions) if others else ():
        contents = set(products.contents(product))
        left_out = contents & others
        if left_out and products.holders.isdisjoint(contents - {product}):
            raise SurfaceError(_unsupported(products, min(left_out)))
        if len(contents & tessellated) <= len(contents & bodies):  # they only show the exact ones
            left_out -= tessellated
        doubts += [f"{_unsupported(products, n)} It is left out." for n in sorted(left_out)]
    return doubts


def _check_bodies(products: Products) -> set[int]:
    """Raise if a body or its unit is faulty. Return the entities that make up the bodies."""
    entities, in_bodies = products.entities, set()
    for body in products.bodies:
        in_bodies.update(parts := products.parts(body))
        if fault := entities.fault(parts):
            raise fault_error(products.title(body), fault)
    # A representation that only points at a solid, as for a property, has no say in its unit.
    for shape in filter(products.is_in_product, sorted(products.representations)):
        if shape in products.holders and (fault := entities.fault(products.context(shape))):
            raise fault_error(products.title(shape, "shape"), fault)
    return in_bodies


def _check_placements(products: Products) -> None:
    entities, known = products.entities, products.representations | products.definitions
    # A usage ties two products, a placement also their shapes, and a mapped item has one shape.
    num_ends = dict.fromkeys(products.usages, 2) | dict.fromkeys(products.placements, 4)
    num_ends |= dict.fromkeys(filter(products.is_in_product, sorted(products.mapped)), 1)
    for number, needed in num_ends.items():
        parts = products.parts(number)
        ends = [n for n in parts if n in known]
        contexts = (products.context(n) for n in ends if n in products.representations)
        fault = entities.fault(chain(parts, *contexts))
        if len(ends) < needed:
            fault = fault or "it does not say what it places"
            raise fault_error(products.title(number, "placement"), fault)
        # An assembly's own representation holds only axes, so the products decide.
        deciding = [n for n in ends if n in products.definitions] or ends
        if fault and products.holders.issuperset(deciding):
            raise fault_error(products.title(number, "placement"), fault)

    # Older files place a component by a mapped item, or give each usage a shape of its own.
    if products.placements and products.mapped.isdisjoint(products.holders):
        placed = set(products.parts(*products.placements, *products.links))
        for usage in products.usages:
            if usage not in placed and (part := entities.references(usage)[1]) in products.holders:
                raise SurfaceError(
                    f"The assembly does not say where its component {products.part_name(part)!r} "
                    f"(#{usage}) is. Export it again, with the shapes of all its components."
                )


def _check_loose_ends(products: Products, in_bodies: set[int]) -> list[str]:
    """Look for the traces of solids and cavities that the file has lost."""
    entities = products.entities
    accounted = in_bodies.union(products.parts(*products.aids))
    shells = [
        shell
        for shell in entities.of_kind("(ORIENTED_)?CLOSED_SHELL")
        if shell not in accounted and not entities.fault(products.parts(shell))
    ]
    for shell in shells:
        if "ORIENTED_CLOSED_SHELL" in entities.kinds(shell):
            hollow = entities.of_kind("BREP_WITH_VOIDS")
            title = products.title(hollow[0]) if len(hollow) == 1 else "solid with a cavity"
            raise fault_error(title, f"no solid lists the cavity #{shell}")
    _check_items(products, shells)
    strays = shells + [body for body in products.bodies if not products.is_in_product(body)]
    doubts = (_check_missing(products, product, strays) for product in sorted(products.definitions))
    return [*filter(None, doubts)] + [
        f"The {products.title(stray)} belongs to no part, so it may be missing or misplaced. If "
        "it is material, export the file again."
        for stray in strays
    ]


def _check_items(products: Products, stray_shells: list[int]) -> None:
    """Raise if a part has an item of an unknown type that leads to material."""
    entities = products.entities
    material = products.holders.intersection(entities.of_kind("REPRESENTATION_MAP"))
    material.update(stray_shells)
    for shape in filter(products.is_in_product, sorted(products.representations)):
        for item in products.items(shape):
            if item not in products.holders and material.intersection(entities.references(item)):
                raise SurfaceError(_unsupported(products, item))


def _check_missing(products: Products, product: int, strays: list[int]) -> str | None:
    """Raise if an item that a part lacks was a solid. Return a warning if that cannot be told."""
    texts, contents = products.entities.texts, products.contents(product)
    shapes = [n for n in contents if n in products.representations]
    curves = {item for n in shapes if "WIREFRAME" in texts[n] for item in products.items(n)}
    missing = [n for n in contents if n not in texts and n not in curves]
    if not missing:
        return None
    title = f"part {products.part_name(product)!r} (#{product})"
    lost = f"refers to #{missing[0]}, which is not in the file"
    if strays:
        raise fault_error(title, f"it {lost}, and lacks the {products.title(strays[0])}")
    if not shapes or any("BREP" in texts[n] and not products.has_solid(n) for n in shapes):
        raise fault_error(title, f"it {lost}")
    return f"The {title} {lost}. If that was a solid, export the file again."
