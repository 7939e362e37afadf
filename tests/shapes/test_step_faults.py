"""STEP files with faults: those of a solid are reported, and the others do no harm."""

import re

import pytest
from step_text import component, cube, part, step_file
from surfaces import measures

from dolfinx_iso.shapes import read_surface

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CUBES = cube(100, 0, 1) + cube(200, 3, 2, "Pad")
TWO_SOLIDS = step_file(CUBES, part(10, "bracket", 100, 200))
ASSEMBLY = step_file(
    *(CUBES, part(10, "pin", 100), part(20, "bracket", 200), part(30, "whole", 45, 55, 65)),
    *(component(40, 30, 10, 0), component(50, 30, 20, 0), component(60, 30, 20, 5)),
)
HOLLOW = (
    step_file(CUBES, cube(300, 3.5, 1), part(10, "bracket", 100, 200))
    .replace("FACETED_BREP('Pad',#201)", "BREP_WITH_VOIDS('Pad',#201,(#300))")
    .replace("FACETED_BREP('',#301)", "ORIENTED_CLOSED_SHELL('',*,#301,.F.)")
)


@pytest.fixture
def read(tmp_path):
    pytest.importorskip("OCP")

    def write_and_read(text):
        (tmp_path / "part.step").write_text(text)
        return read_surface(tmp_path / "part.step")

    return write_and_read


def edited(text, number, new=None):
    """The text with another entity #number, or without it."""
    text, count = re.subn(rf"(?m)^#{number}=.*\n", f"#{number}={new};\n" if new else "", text)
    assert count == 1
    return text


def extended(text, more, *items):
    """The text with more entities, of which the first part lists some."""
    listed = "".join(f"#{item}," for item in items)
    text = text.replace("#11=SHAPE_REPRESENTATION('',(", f"#11=SHAPE_REPRESENTATION('',({listed}")
    return text.replace("ENDSEC;\nEND", f"{more}\nENDSEC;\nEND")


@pytest.mark.parametrize(
    ("text", "volume"), [(TWO_SOLIDS, 9), (ASSEMBLY, 17), (HOLLOW, 8)], ids=range(3)
)
def test_the_sound_files(read, text, volume):
    assert measures(read(text))[0] == pytest.approx(volume)


DAMAGE = {
    "a face is not listed": (201, "CLOSED_SHELL('',(#211,#212,#213,#214,#215))"),
    "no face is listed": (201, "CLOSED_SHELL('',())"),
    "no shell": (201, None),
    "no face": (212, None),
    "no point": (223, None),
    "a point for a plane": (250, "CARTESIAN_POINT('',(0.,0.,0.))"),
    "a word for a number": (223, "CARTESIAN_POINT('',(NaN,0.,0.))"),
    "an open bracket": (240, "POLY_LOOP('',(#220,#221,#223,#222)"),
    "an open string": (240, "POLY_LOOP(',(#220,#221,#223,#222))"),
    "a loop of two points": (240, "POLY_LOOP('',(#220,#221))"),
    "a cycle": (201, "ORIENTED_CLOSED_SHELL('',*,#201,.T.)"),
}


@pytest.mark.parametrize("text", [TWO_SOLIDS, ASSEMBLY], ids=["part", "assembly"])
@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_solid_does_not_vanish(read, text, case):
    with pytest.raises(ValueError, match=r"solid 'Pad' \(#200\) of the part 'bracket'"):
        read(edited(text, *DAMAGE[case]))


@pytest.mark.parametrize(
    ("text", "number", "new", "message"),
    [
        (TWO_SOLIDS, 200, None, "part 'bracket'.*#200"),
        (HOLLOW, 301, "CLOSED_SHELL('',(#311,#312,#313,#314,#315))", "solid 'Pad'"),
        (HOLLOW, 200, "BREP_WITH_VOIDS('Pad',#201,())", "cavity #300"),
        (ASSEMBLY, 60, None, "placement #62"),
        (ASSEMBLY, 62, None, "where its component 'bracket'"),
        (ASSEMBLY, 64, None, "placement #62.*#64"),
        (ASSEMBLY, 66, None, "placement #62.*#66"),
    ],
    ids=range(7),
)
def test_no_solid_cavity_or_copy_is_lost(read, text, number, new, message):
    with pytest.raises(ValueError, match=message):
        read(edited(text, number, new))


def test_a_solid_of_no_part_gets_a_warning(read):
    with pytest.warns(UserWarning, match="solid 'Pad' .* belongs to no part"):
        assert measures(read(step_file(CUBES, part(10, "pin", 100))))[0] == pytest.approx(1)


NOTE = "#901=POLYLINE('',(#6,#120));#902=ANNOTATION_CURVE_OCCURRENCE('',(#999),#901);"
SYMBOL = "#901=REPRESENTATION_MAP(#7,#902);#902=SYMBOL_REPRESENTATION('',(#999),#5);"
HARMLESS = {
    "a dangling style": extended(TWO_SOLIDS, "#900=STYLED_ITEM('',(#999),#200);"),
    "a note": extended(TWO_SOLIDS, NOTE + "#900=LEADER_DIRECTED_CALLOUT('',(#902));", 900),
    "a symbol": extended(TWO_SOLIDS, SYMBOL + "#900=MAPPED_ITEM('',#901,#7);", 900),
    "a dangling curve": extended(TWO_SOLIDS, "#900=GEOMETRIC_CURVE_SET('',(#999));", 900),
    "bad syntax": extended(TWO_SOLIDS, "#900=COLOUR_RGB('it's',1.,;#901=!OWN(1);"),
    "no names": TWO_SOLIDS.replace("POINT(''", "POINT($"),
    "no version": edited(TWO_SOLIDS, 12),
    "odd strings": TWO_SOLIDS.replace("'Pad'", r"'a; #5=b(''),/* \\'").replace(
        "#200=", "/*'*/#200="
    ),
    "two sections": TWO_SOLIDS.replace("#200=", "ENDSEC;DATA('b',('AUTOMOTIVE_DESIGN'));#200="),
    "short names": TWO_SOLIDS.replace("FACETED_BREP", "FCTBR").replace("CLOSED_SHELL", "CLSSHL"),
    "a drawing": extended(
        TWO_SOLIDS,
        "#900=DOCUMENT_FILE('a.pdf','',$,#1,'',$);#901=APPLIED_DOCUMENT_REFERENCE(#900,'',(#10));",
    ),
}


@pytest.mark.parametrize("case", HARMLESS)
def test_faults_beside_the_solids_do_no_harm(read, case):
    assert measures(read(HARMLESS[case])) == pytest.approx((9, 30))


WITHOUT_BRACKET = ASSEMBLY.replace(cube(200, 3, 2, "Pad"), "").replace("#7,#200", "#7")
UNSUPPORTED = {
    "external in AP214": extended(
        WITHOUT_BRACKET,
        "#900=DOCUMENT_FILE('b.stp','',$,#1,'',$);#901=APPLIED_DOCUMENT_REFERENCE(#900,'',(#20));",
    ),
    "external in AP203": edited(
        extended(WITHOUT_BRACKET, "#900=DOCUMENT('','b.stp','',#1);"),
        20,
        "PRODUCT_DEFINITION_WITH_ASSOCIATED_DOCUMENTS('','',#22,#3,(#900))",
    ),
    "external by a reference": ASSEMBLY.replace("DATA;", "REFERENCE;#900=<b.stp#a>;ENDSEC;DATA;"),
    "a ball of CSG": extended(
        WITHOUT_BRACKET.replace("(#7),", "(#7,#900),"),
        "#900=CSG_SOLID('',#901);#901=SPHERE('',1.,#6);",
    ),
    "an unknown solid": edited(TWO_SOLIDS, 200, "NOVEL_BREP('',#201)"),
    "an unknown surface": edited(TWO_SOLIDS, 250, "NOVEL_SURFACE('',#260)"),
}


@pytest.mark.parametrize("case", UNSUPPORTED)
def test_a_valid_file_is_not_called_damaged(read, case):
    message = r"external files.*'b\.stp'" if "external" in case else "is not supported"
    with pytest.raises(ValueError, match=f"^(?!.*(truncated|damaged)).*{message}"):
        read(UNSUPPORTED[case])
