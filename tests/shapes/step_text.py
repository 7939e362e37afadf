"""Writes STEP files of cubes without Open CASCADE, so that tests can edit their text."""

import numpy as np
from surfaces import CORNERS, QUADS

CONTEXT = """\
#1=APPLICATION_CONTEXT('');
#2=PRODUCT_CONTEXT('',#1,'mechanical');
#3=PRODUCT_DEFINITION_CONTEXT('part definition',#1,'design');
#4=(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.));
#5=(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNIT_ASSIGNED_CONTEXT((#4))
  REPRESENTATION_CONTEXT('',''));
#6=CARTESIAN_POINT('',(0.,0.,0.));
#7=AXIS2_PLACEMENT_3D('',#6,$,$);
"""


def step_file(*entities):
    return (
        "ISO-10303-21;\nHEADER;\nFILE_DESCRIPTION((''),'2;1');\n"
        "FILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('AUTOMOTIVE_DESIGN'));\nENDSEC;\n"
        f"DATA;\n{CONTEXT}{''.join(entities)}ENDSEC;\nEND-ISO-10303-21;\n"
    )


def listed(numbers):
    return f"({','.join(f'#{number}' for number in numbers)})"


def point(x):
    return f"({','.join(map(str, np.asarray(x, dtype=float)))})"


def cube(n, lower, edge, name="", face_names=("",) * 6):
    """The solid #n, its shell n + 1, its faces from n + 10, and more entities up to n + 99."""
    x = lower + edge * CORNERS
    text = f"#{n}=FACETED_BREP('{name}',#{n + 1});\n"
    text += f"#{n + 1}=CLOSED_SHELL('',{listed(range(n + 10, n + 16))});\n"
    text += "".join(f"#{n + 20 + i}=CARTESIAN_POINT('',{point(p)});\n" for i, p in enumerate(x))
    for i, (quad, face_name) in enumerate(zip(QUADS, face_names, strict=True)):
        m, normal = n + i, np.eye(3)[i // 2] * (1 if i % 2 else -1)
        text += (
            f"#{m + 10}=FACE_SURFACE('{face_name}',(#{m + 30}),#{m + 50},.T.);\n"
            f"#{m + 30}=FACE_OUTER_BOUND('',#{m + 40},.T.);\n"
            f"#{m + 40}=POLY_LOOP('',{listed(n + 20 + quad)});\n"
            f"#{m + 50}=PLANE('',#{m + 60});\n"
            f"#{m + 60}=AXIS2_PLACEMENT_3D('',#{n + 20 + quad[0]},#{m + 70},$);\n"
            f"#{m + 70}=DIRECTION('',{point(normal)});\n"
        )
    return text


def part(n, name, *items):
    """The product's definition #n, with the representation n + 1 of some items."""
    return (
        f"#{n}=PRODUCT_DEFINITION('','',#{n + 2},#3);\n"
        f"#{n + 1}=SHAPE_REPRESENTATION('',{listed([7, *items])},#5);\n"
        f"#{n + 2}=PRODUCT_DEFINITION_FORMATION('','',#{n + 3});\n"
        f"#{n + 3}=PRODUCT('{name}','{name}','',(#2));\n"
        f"#{n + 4}=PRODUCT_DEFINITION_SHAPE('','',#{n});\n"
        f"#{n + 5}=SHAPE_DEFINITION_REPRESENTATION(#{n + 4},#{n + 1});\n"
    )


def component(n, assembly, product, x):
    """The usage #n of a product, moved along x by the transformation n + 4 to the axes n + 5."""
    return (
        f"#{n}=NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',#{assembly},#{product},$);\n"
        f"#{n + 1}=PRODUCT_DEFINITION_SHAPE('','',#{n});\n"
        f"#{n + 2}=CONTEXT_DEPENDENT_SHAPE_REPRESENTATION(#{n + 3},#{n + 1});\n"
        f"#{n + 3}=(REPRESENTATION_RELATIONSHIP('','',#{product + 1},#{assembly + 1})"
        f"REPRESENTATION_RELATIONSHIP_WITH_TRANSFORMATION(#{n + 4})"
        "SHAPE_REPRESENTATION_RELATIONSHIP());\n"
        f"#{n + 4}=ITEM_DEFINED_TRANSFORMATION('','',#7,#{n + 5});\n"
        f"#{n + 5}=AXIS2_PLACEMENT_3D('',#{n + 6},$,$);\n"
        f"#{n + 6}=CARTESIAN_POINT('',{point([x, 0, 0])});\n"
    )
