"""The products of a STEP file: which solids they hold, and where they are placed."""

import re
from collections import defaultdict

from .step_entities import Entities, reached, references_in

_SOLIDS = "MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP"
_ITEMS = re.compile(r"REPRESENTATION\w*\((?:'[^']*'|\$),\(([^()]*)\),")
_PAPERS = r"(?i).*\.(pdf|docx?|txt|rtf|xlsx?|csv|html?|png|jpe?g|tiff?|dwg|dxf)"
_MODELS = r"(?i).*\.(ste?p[xz]*|p21|jt|catpart|sldprt|prt|ipt)"


class Products:
    """How the entities of a STEP file hang together, above the level of the solids.

    Attributes:
        definitions: The products' definitions, which stand for the parts and assemblies.
        representations: The entities that list shapes, with a unit.
        links: The entities that give a representation to a product, or to one of its features.
        relations: The entities that join two representations.
        usages: The entities that make a product a component of another.
        placements: The entities that say where such a component is.
        mapped: The items that place a copy of a representation within another.
        bodies: The solids and closed shells that are meant as material, not as construction aids.
        holders: The bodies, and all products, representations and items that lead to one.
    """

    def __init__(self, entities: Entities) -> None:
        self.entities = entities
        of_kind, references = entities.of_kind, entities.references
        self.definitions = set(of_kind("PRODUCT_DEFINITION(_WITH_ASSOCIATED_DOCUMENTS)?"))
        self.usages = of_kind("NEXT_ASSEMBLY_USAGE_OCCURRENCE")
        self.placements = of_kind("CONTEXT_DEPENDENT_SHAPE_REPRESENTATION")
        self.links = of_kind("SHAPE_DEFINITION_REPRESENTATION")
        self.relations = of_kind("SHAPE_REPRESENTATION_RELATIONSHIP")
        self.representations = set(of_kind(r"\w*SHAPE_REPRESENTATION(_WITH_PARAMETERS)?"))
        self.representations -= set(self.placements)
        self.mapped = set(filter(self._may_place_a_shape, of_kind("MAPPED_ITEM")))
        self.product_shapes = set(of_kind("PRODUCT_DEFINITION_SHAPE"))

        self._contexts: dict[int, list[int]] = {}
        self._below: dict[int, list[int]] = defaultdict(list)
        self._above: dict[int, list[int]] = defaultdict(list)
        for link in self.links:
            defined, *shapes = references(link) or [0]
            for product in self.definitions.intersection(references(defined)):
                self._connect(product, shapes)
        for usage in self.usages:
            parent, *children = references(usage) or [0]
            self._connect(parent, children)
        moves = of_kind("REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION")
        for relation in sorted(set(self.relations).difference(moves)):
            for side in (sides := references(relation)):
                self._connect(side, sides)
        for representation in self.representations:
            self._connect(representation, self.items(representation))
        for item in of_kind("MAPPED_ITEM|REPRESENTATION_MAP|SHELL_BASED_SURFACE_MODEL"):
            self._connect(item, references(item))

        aids = reached(of_kind("CONSTRUCTIVE_GEOMETRY_REPRESENTATION"), references)
        self.aids = set(aids).difference(self._above)
        shells = [shell for shell in of_kind("CLOSED_SHELL") if shell in self._above]
        self.bodies = [body for body in of_kind(_SOLIDS) + shells if body not in self.aids]
        self.holders = set(reached(self.bodies, self._above.__getitem__))
        self._in_products = set(reached(self.definitions, self._below.__getitem__))

    def _may_place_a_shape(self, item: int) -> bool:
        """False for a mapped item that is known to place something else, such as a symbol."""
        entities = self.entities
        source = next(iter(entities.references(item)), 0)
        targets = entities.references(source)[1:]
        if not targets or not any(
            kind.endswith(("MAP", "USAGE")) for kind in entities.kinds(source)
        ):
            return True
        return targets[0] in self.representations or targets[0] not in entities.texts

    def _connect(self, upper: int, lower: list[int]) -> None:
        self._below[upper] += lower
        for number in lower:
            self._above[number].append(upper)

    def is_in_product(self, number: int) -> bool:
        """Whether a representation or an item is part of some product's shape."""
        return number in self._in_products

    def has_solid(self, representation: int) -> bool:
        """Whether a representation's own items lead to a body."""
        return not self.holders.isdisjoint(self.items(representation))

    def items(self, representation: int) -> list[int]:
        """The shapes, axes and annotations that a representation lists."""
        found = _ITEMS.search(self.entities.texts[representation])
        return references_in(found[1]) if found else []

    def with_items(self, representation: int, items: list[int]) -> str:
        """The text of a representation that lists other items."""
        text = self.entities.texts[representation]
        if not (found := _ITEMS.search(text)):
            return text
        return text[: found.start(1)] + ",".join(f"#{n}" for n in items) + text[found.end(1) :]

    def contents(self, product: int) -> list[int]:
        """The representations and items of a product itself, without those of its components."""
        return reached(
            [product], lambda n: (m for m in self._below[n] if m not in self.definitions)
        )

    def parts(self, *numbers: int) -> list[int]:
        """Some entities and what they refer to, but nothing within products or representations."""

        def following(number: int) -> list[int]:
            is_apart = number in self.representations or number in self.definitions
            return [] if is_apart else self.entities.references(number)

        return reached(numbers, following)

    def context(self, representation: int) -> list[int]:
        """A representation, with its units and their parts, but without its items."""
        if representation not in self._contexts:  # each component asks for its assembly's
            items = set(self.items(representation))
            others = (n for n in self.entities.references(representation) if n not in items)
            self._contexts[representation] = [representation, *self.parts(*others)]
        return self._contexts[representation]

    def part_name(self, number: int) -> str:
        """The name of a product, or of the nearest one that holds an entity; or else ""."""
        entities = self.entities
        owners = (n for n in reached([number], self._above.__getitem__) if n in self.definitions)
        for found in reached([next(owners, 0)], entities.references):
            if "PRODUCT" in entities.kinds(found):
                return next(
                    filter(None, map(entities.readable, entities.strings(found)[1::-1])), ""
                )
        return ""

    def title(self, number: int, noun: str = "solid") -> str:
        """Words by which a user can find an entity, such as "solid 'Pad' (#15) of the part 'a'"."""
        name, part = self.entities.label(number), self.part_name(number)
        own = f"{noun} {name!r} (#{number})" if name else f"{noun} #{number}"
        return f"{own} of the part {part!r}" if part else own

    def external_files(self) -> list[str]:
        """The files that hold the shapes of those parts which have none in this file."""
        entities, references = self.entities, self.entities.references
        names = {n: [entities.label(n)] for n in entities.of_kind("DOCUMENT_FILE")}
        for document in entities.of_kind("DOCUMENT"):  # AP203 names the file in any of its strings
            strings = map(entities.readable, entities.strings(document))
            if files := [string for string in strings if re.fullmatch(_MODELS, string)]:
                names[document] = files
        for assignment in entities.of_kind("APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT"):
            for document in names.keys() & references(assignment):
                names[document].insert(0, entities.label(assignment))
        # A document may be a product too, but has no shape and no place in the assembly.
        parts = {n for owner in (*self.product_shapes, *self.usages) for n in references(owner)}
        parts &= self.definitions
        owners: dict[int, set[int]] = defaultdict(set)
        for link in entities.of_kind(r"\w+_DOCUMENT_REFERENCE|\w+_WITH_ASSOCIATED_DOCUMENTS"):
            for document in names.keys() & references(link):
                owners[document] |= parts & {link, *references(link)}

        assemblies = {n for usage in self.usages for n in references(usage)[:1]}
        surfaces = reached(entities.of_kind(r"\w+_SURFACE_MODEL"), self._above.__getitem__)
        empty = parts.difference(assemblies, self.holders, surfaces)
        found = []
        for document, candidates in names.items():
            name = next(filter(None, candidates), f"#{document}")
            if owners[document]:
                is_part = bool(owners[document] & empty and not re.fullmatch(_PAPERS, name))
            else:
                is_part = bool(empty and re.fullmatch(_MODELS, name))
            found += [name] * is_part
        return list(dict.fromkeys(found))
