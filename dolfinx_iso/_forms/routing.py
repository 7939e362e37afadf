"""Decides on which mesh a form lives, and which of its integrals FFCx can take."""

from operator import is_

import ufl
from dolfinx.mesh import MeshTags
from ufl import classes
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from .._adapter.meshes import same_topology
from .._compiler.markers import NormalDerivative, PlanarNormal
from .._compiler.stand_ins import CELL_SIZES
from .._compiler.traversal import mesh_of
from .._regions.ufl_domain import active_mesh_of
from .measures import cut_kind


def tidied(form: ufl.Form) -> ufl.Form:
    """Drop a form's zero integrals, and share MeshTags among those of one mesh and type."""
    tags = {
        (integral.ufl_domain(), integral.integral_type()): integral.subdomain_data()
        for integral in form.integrals()
        if integral.subdomain_data() is not None
    }
    integrals = [
        i.reconstruct(subdomain_data=tags.get((i.ufl_domain(), i.integral_type())))
        if i.subdomain_data() is None and not isinstance(i.subdomain_id(), str)
        else i
        for i in form.integrals()
    ]
    # UFL drops the test function from a product with zero.
    nonzero = [i for i in integrals if not isinstance(i.integrand(), classes.Zero)]
    is_same = len(nonzero) == len(integrals) and all(map(is_, nonzero, form.integrals()))
    return form if is_same and type(form) is ufl.Form else ufl.Form(nonzero or integrals)


def choose_mesh(form: ufl.Form) -> ufl.Mesh | None:
    """The mesh to assemble a form on. For a valid form it has the cells of all integrals."""
    domains = list(dict.fromkeys(integral.ufl_domain() for integral in form.integrals()))
    plain = [domain for domain in domains if active_mesh_of(domain) is None]
    if plain or len(domains) <= 1:
        return next(iter(plain + domains), None)
    background = domains[0].active.background.mesh.ufl_domain()
    return next(filter(active_mesh_of, map(mesh_of, form.arguments())), background)


def needs_cut_kernel(integral: ufl.Integral, form_domain: ufl.Mesh) -> bool:
    """Whether an integral is beyond FFCx, as with a cut measure or another mesh of the geometry."""
    domain = integral.ufl_domain()
    if cut_kind(integral) or domain != form_domain:
        return True
    terminals = extract_type(integral, classes.Terminal)
    with_mesh = classes.FormArgument | classes.GeometricQuantity
    others = {mesh_of(t) for t in terminals if isinstance(t, with_mesh)} - {domain}
    active = active_mesh_of(domain)
    if active is None:
        if any(c and c.background.mesh.ufl_domain() == domain for c in map(active_mesh_of, others)):
            raise ValueError(
                "A measure on the background cannot integrate what lives on omega.mesh: it is the "
                "wrong mesh. Use omega.dx or omega.ds, which take the background's tags too."
            )
        return any(isinstance(t, NormalDerivative) for t in terminals)

    tags = integral.subdomain_data()
    on_boundary = integral.integral_type() == "exterior_facet"
    return (
        active.background.mesh.ufl_domain() in others
        or any(map(active_mesh_of, others))
        or any(isinstance(t, (NormalDerivative, *CELL_SIZES)) for t in terminals)
        or bool(extract_type(_under_shape_derivatives(integral), classes.CoordinateDerivative))
        # Where a slot ends, a facet has three cells, which DOLFINx may refuse.
        or (integral.integral_type() == "interior_facet" and active.has_copies)
        or (on_boundary and any(isinstance(t, PlanarNormal) for t in terminals))
        or (isinstance(tags, MeshTags) and not same_topology(tags, active.mesh))
    )


def _under_shape_derivatives(integral: ufl.Integral) -> Expr:
    """The integrand, stripped of outer shape derivatives along H¹ functions, which FFCx takes."""
    node = integral.integrand()
    while isinstance(node, classes.CoordinateDerivative):
        (direction,) = node.ufl_operands[2]
        if not isinstance(direction, classes.FormArgument) or direction.ufl_element() not in ufl.H1:
            break
        node = node.ufl_operands[0]
    return node
