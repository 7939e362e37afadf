"""What --info tells of the faces, and where it writes them."""

import re
import signal
import subprocess
import sys
from argparse import ArgumentParser

import numpy as np
import pytest
from helpers import COMM, long

import dolfinx_iso as iso
from dolfinx_iso._command import arguments, part
from dolfinx_iso._command.faces import list_faces
from dolfinx_iso.shapes import polyhedron, read_surface
from dolfinx_iso.shapes._face_kinds import face_kinds


@pytest.mark.serial
@pytest.mark.parametrize("form", ["step", "stl", *long("splines")])
def test_kinds_radii_and_axes(tmp_path, capsys, form):
    occ = pytest.importorskip("OCP")
    primitives, point, gp = occ.BRepPrimAPI, occ.gp.gp_Pnt, occ.gp
    solid = primitives.BRepPrimAPI_MakeCylinder(10, 8).Shape()
    for tool in (
        primitives.BRepPrimAPI_MakeCylinder(gp.gp_Ax2(point(3, 0, 0), gp.gp.DZ_s()), 1.5, 8),
        primitives.BRepPrimAPI_MakeCone(gp.gp_Ax2(point(3, 0, 7), gp.gp.DZ_s()), 1.5, 2.5, 1),
        primitives.BRepPrimAPI_MakeSphere(point(-4, 0, 8), 2.5),
        primitives.BRepPrimAPI_MakeTorus(7, 1.25),
    ):
        solid = occ.BRepAlgoAPI.BRepAlgoAPI_Cut(solid, tool.Shape()).Shape()
    path = tmp_path / ("a.stl" if form == "stl" else "a.step")
    if form == "stl":
        occ.BRepMesh.BRepMesh_IncrementalMesh(solid, 0.1, False, 0.4)
        occ.StlAPI.StlAPI_Writer().Write(solid, str(path))
    else:
        if form == "splines":
            solid = occ.BRepBuilderAPI.BRepBuilderAPI_NurbsConvert(solid).Shape()
        writer = occ.STEPControl.STEPControl_Writer()
        writer.Transfer(solid, occ.STEPControl.STEPControl_AsIs)
        writer.Write(str(path))

    arguments.add_arguments(parser := ArgumentParser())
    part.solve_part(parser.parse_args(f"{path} --info --h 5 --output {tmp_path}".split()))
    assert set(
        re.findall(r"(?:plane|cylinder|cone|sphere|torus|spline\b).*", capsys.readouterr().out)
    ) == {
        "plane",
        "cylinder, shaft of radius 10, axis (0, 0, 1) through (0, 0, 4)",
        "cylinder, bore of radius 1.5, axis (0, 0, 1) through (3, 0, 3.5)",
        "cone, half angle 45 degrees, axis (0, 0, 1)",
        "sphere, radius 2.5, centre (-4, 0, 8)",
        "torus, radii 7 and 1.25, axis (0, 0, 1)",
    }


@pytest.mark.serial
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(("width", "kind"), [(1, "cylinder"), (1.001, "other")])
def test_an_ellipse_is_no_circle(width, kind, smooth):
    n, i = 24, np.arange(24)
    j, angles = (i + 1) % n, i * 2 * np.pi / n
    x = [(width * np.cos(a), np.sin(a), z) for z in (0, 1) for a in angles] + [(0, 0, 0), (0, 0, 1)]
    facets = [
        (i, j, j + n),
        (i, j + n, i + n),
        (j, i, 0 * i + 2 * n),
        (i + n, j + n, 0 * i + 2 * n + 1),
    ]
    shape = polyhedron(x, np.hstack(facets).T, smooth=smooth)
    found = face_kinds(shape._node.data)
    assert found[shape.face_at((2, 0, 0.5))].kind == kind
    assert found[shape.face_at((0, 0, 2))].kind == "plane"


def test_areas_and_centres_are_those_of_the_true_faces(shared_path):
    occ = pytest.importorskip("OCP")
    if COMM.rank == 0:
        half = occ.BRepPrimAPI.BRepPrimAPI_MakeCylinder(5, 8, np.pi).Shape()
        writer = occ.STEPControl.STEPControl_Writer()
        writer.Transfer(half, occ.STEPControl.STEPControl_AsIs)
        writer.Write(str(shared_path / "half.step"))
    COMM.barrier()
    shape = read_surface(shared_path / "half.step")
    omega = iso.LevelSetGeometry(iso.create_background(COMM, shape, 4), shape, 2).inside
    found = {face.name: [face.area, *face.centre, *face.normal] for face in list_faces(omega)}
    pi = np.pi
    for point, expected in {
        (0, 5, 4): [40 * pi, 0, 10 / pi, 4, 0, 2 / pi, 0],
        (2, 0, 4): [40, 2.5, 0, 4, 0, -1, 0],
        (0, 2, 8): [12.5 * pi, 0, 20 / (3 * pi), 8, 0, 0, 1],
    }.items():
        assert found[shape.face_at(point)] == pytest.approx(expected, rel=2e-5, abs=2e-5)


@pytest.mark.serial
def test_only_the_format_is_cut_from_a_name(tmp_path):
    stems = {
        "br_v1.1.step": "br_v1.1",
        "br_v1.2.STP": "br_v1.2",
        "pipe.seg.stl": "pipe.seg",
        "head.nii.gz": "head",
        "head.0.5mm.nii": "head.0.5mm",
        "cells.ome.tif": "cells",
        "cells.OME.TIFF": "cells",
        "liver.seg.nrrd": "liver",
        "slices.2": "slices.2",
        ".stl": "part",
    }
    assert {name: part._stem(tmp_path / name) for name in stems} == stems


@pytest.mark.serial
def test_it_ends_quietly_if_nobody_reads_on(tmp_path):
    command = sys.executable, "-m", "dolfinx_iso", tmp_path / "a.stl", "--info"
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", -signal.SIGPIPE)
