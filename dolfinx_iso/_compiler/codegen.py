"""Writes the C function that computes, at a point, the factors of the test and trial bases."""

from math import isfinite, isnan
from string import Template

from .graph import NOT_MULTILINEAR, Graph, factorise
from .layout import Leaf, Plan, c_definitions, runtime_file
from .lowering import lower
from .scalarize import Scalarizer
from .signature import Integrand

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_COMPLEX = ("pair", "complex call")


def generate(integrand: Integrand) -> tuple[str, Plan]:
    """The C source for an integrand, and the plan by which the runtime uses it."""
    lowered = lower(integrand)
    dim = integrand.coordinate_element.cell.topological_dimension
    scalarizer = Scalarizer(lowered, integrand.support, dim)
    graph = scalarizer.graph
    pairs = [graph.parts(component) for component in scalarizer.components()]
    is_real = all(imaginary == graph.zero for _, imaginary in pairs)
    outputs = [part for pair in pairs for part in pair[: 1 if is_real else 2]]

    products: list[tuple[int, list[Leaf], int]] = []
    if integrand.support.is_integral and outputs == [graph.zero]:
        outputs = []
    elif integrand.arguments:
        outputs, products = _products(graph, outputs, integrand)

    fields: list[Leaf] = []
    varying: set[int] = set()
    per_cell: list[str] = []
    per_point: list[str] = []
    names = graph.reachable(outputs)
    compared = set(graph.reachable(n for n in names if graph.nodes[n].operation in _COMPARISONS))
    for name in names:
        node = graph.nodes[name]
        if node.operation in ("leaf", "weight") or varying.intersection(node.operands):
            varying.add(name)
        if node.operation == "leaf":
            fields.append(node.data)
        value = None if name in compared else _quick_power(graph, name)
        kind = "double _Complex" if node.operation in _COMPLEX else "double"
        statement = f"const {kind} t{name} = {value or _expression(graph, name, len(fields))};"
        (per_point if name in varying else per_cell).append(statement)
    per_point += [f"OUT({i}) = t{name};" for i, name in enumerate(outputs)]

    template = Template(runtime_file("pointwise.c.in"))
    source = template.substitute(
        prototypes=_prototypes(graph, names),
        is_integral=int(integrand.support.is_integral),
        per_cell="\n".join(per_cell),
        per_point="\n".join(per_point),
    )
    return c_definitions() + source, Plan(fields, products, len(outputs), is_real, lowered.degrees)


def _products(
    graph: Graph, parts: list[int], integrand: Integrand
) -> tuple[list[int], list[tuple[int, list[Leaf], int]]]:
    """Split an integrand into terms, each a factor times values of the test and trial bases.

    `parts` has the graph's nodes for its real and any imaginary part. Returns the distinct factors,
    and the terms as `Plan.products`.
    """
    terms = [  # the bases are real, so each part is factorised on its own
        (factor, list(key), part)
        for part, root in enumerate(parts)
        for key, factor in factorise(graph, root).items()
    ]
    numbers = [argument.number() for argument in integrand.arguments]
    if any([leaf.number for leaf in leaves] != numbers for _, leaves, _ in terms):
        raise ValueError(NOT_MULTILINEAR)
    factors = list(dict.fromkeys(factor for factor, _, _ in terms))
    return factors, [(factors.index(factor), leaves, part) for factor, leaves, part in terms]


def _prototypes(graph: Graph, names: list[int]) -> str:
    """Declare the C functions in use: a strict math.h omits some, which would return an int."""
    lines = set()
    for operation, operands, function in (graph.nodes[name] for name in names):
        if operation == "call":
            types = ["int", "double"] if function in ("jn", "yn") else ["double"] * len(operands)
            lines.add(f"double ({function})({', '.join(types)});")
        elif operation == "complex call":
            lines.add("#include <complex.h>")
    return "\n".join(sorted(lines))


def _quick_power(graph: Graph, name: int) -> str | None:
    """C code for a small power without the slow `pow`, or None. The last digit may differ."""
    operation, operands, function = graph.nodes[name]
    if (operation, function) != ("call", "pow"):
        return None
    base, exponent = f"t{operands[0]}", graph.value(operands[1])
    if exponent is None or not (2 * exponent).is_integer() or abs(exponent) > 16:
        return None
    whole, half = divmod(abs(exponent), 1)
    product = " * ".join([base] * int(whole) + [f"sqrt({base})"] * bool(half))
    return product if exponent > 0 else f"1 / ({product})"


def _expression(graph: Graph, name: int, num_fields: int) -> str:
    operation, operands, data = graph.nodes[name]
    values = [f"t{operand}" for operand in operands]
    match operation:
        case "number" if not isfinite(data):
            return "NAN" if isnan(data) else "INFINITY" if data > 0 else "-INFINITY"
        case "number":
            return repr(data)
        case "uniform":
            return f"uniform[{data}]"
        case "weight":
            return "IN(0)"
        case "leaf":
            return f"IN({num_fields})"
        case "call":
            return f"{data}({', '.join(values)})"
        case "complex call":
            return f"c{data}({', '.join(values)})"
        case "pair":  # the sum turns −0 into 0, for the principal value on a branch cut
            return "__builtin_complex({}, {} + 0.0)".format(*values)
        case "creal" | "cimag":
            return f"{operation}({values[0]})"
        case "select":
            return "{} != 0 ? {} : {}".format(*values)
    return f" {operation} ".join(values)
