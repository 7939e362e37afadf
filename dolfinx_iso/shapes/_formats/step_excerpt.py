"""Picks the entities of a STEP file that its solids need.

Open CASCADE skips in silence what it cannot build, and may crash on it. So it is given only sound
entities, and never sees styles, annotations or properties.
"""

import re

from .step_checks import fault_error
from .step_entities import reached
from .step_products import Products

_HEADER = (
    "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION((''),'2;1');\n"
    "FILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('AUTOMOTIVE_DESIGN'));\nENDSEC;\nDATA;\n"
)
FIRST_LINE = _HEADER.count("\n") + 1
# What may stand beside a solid in a representation, and be of use.
_USEFUL = "AXIS2_PLACEMENT_3D|SHELL_BASED_SURFACE_MODEL|FACE_BASED_SURFACE_MODEL"

type Excerpt = dict[int, str]  # the texts of some entities by their numbers, in the file's order


def as_file(excerpt: Excerpt) -> bytes:
    """A STEP file of some entities, one in each line from FIRST_LINE on."""
    data = "".join(f"#{number}={text};\n" for number, text in excerpt.items())
    # Open CASCADE counts a name that is left out as a fault.
    data = re.sub(r"(=\w+|REPRESENTATION_ITEM)\(\$", r"\1(''", data)
    return f"{_HEADER}{data}ENDSEC;\nEND-ISO-10303-21;\n".encode("ascii", "replace")


def needed_entities(products: Products) -> Excerpt:
    """The entities that shape and place the solids, which `check_solids` must have passed."""
    entities = products.entities
    shapes = [n for n in products.representations if not entities.fault(products.context(n))]
    items = _sound_items(products, shapes)
    edited = {
        n: products.with_items(n, [item for item in products.items(n) if item in items])
        for n in shapes
    }
    kept = set(products.parts(*items)).union(*map(products.context, shapes))

    relevant = products.product_shapes | products.holders
    links = [n for n in products.links if relevant.intersection(entities.references(n))]
    for link in [*links, *products.relations, *products.usages, *products.placements]:
        parts = [n for n in products.parts(link) if n not in products.definitions]
        is_whole = edited.keys() >= products.representations.intersection(parts)
        if is_whole and len(entities.references(link)) > 1 and not entities.fault(parts):
            kept.update(parts)
    edited |= _descriptions(products)
    return {
        n: edited.get(n, text) for n, text in entities.texts.items() if n in kept or n in edited
    }


def _sound_items(products: Products, shapes: list[int]) -> set[int]:
    """The bodies, surfaces and axes of some representations; without bodies, all sound items."""
    entities, sound = products.entities, set()
    useful = products.mapped.union(entities.of_kind(_USEFUL))
    surfaces = set(entities.of_kind(r"\w*(FACE|SHELL|SURFACE_MODEL)"))
    for item in sorted({item for shape in shapes for item in products.items(shape)}):
        if item in products.holders and item not in products.mapped:
            sound.add(item)
        elif item in useful or not products.bodies:
            if not (fault := entities.fault(products.parts(item))):
                sound.add(item)
            elif not products.bodies and item in surfaces:
                raise fault_error(products.title(item, "surface"), fault)
    return sound


def _descriptions(products: Products) -> Excerpt:
    """The products, less any faulty number, version or context, which do not affect a shape."""
    entities, texts = products.entities, {}
    for number in reached(products.definitions, entities.references):
        if not entities.fault([number]):
            texts[number] = entities.texts[number]
            for other in entities.references(number):
                if entities.fault([other]):
                    texts[number] = re.sub(rf"#0*{other}\b", "$", texts[number])
    return texts
