"""Each kind of face has a value, a gradient and a projection."""

import numpy as np
import pytest
import ufl
from helpers import box

from dolfinx_iso import shapes
from dolfinx_iso._background.background import Background
from dolfinx_iso._faces.face import AHEAD, BEHIND
from dolfinx_iso._faces.faces import Faces
from dolfinx_iso.shapes._program import Program

SIDES = 2000


def circle(kind, mesh):
    """The same disc of radius 0.6, described in four ways."""
    angles = np.linspace(0, 2 * np.pi, SIDES, endpoint=False)
    corners = 0.6 * np.column_stack([np.cos(angles), np.sin(angles)])
    segments = (np.arange(SIDES)[:, None] + [0, 1]) % SIDES
    x = ufl.SpatialCoordinate(mesh)
    return {
        "primitive": shapes.ball((0, 0), 0.6),
        "callable": shapes.Shape(lambda x: np.hypot(x[0], x[1]) - 0.6),
        "expression": shapes.Shape(ufl.sqrt(ufl.dot(x, x)) - 0.6),
        "shell": shapes.polyhedron(corners, segments),
    }[kind]


@pytest.mark.parametrize("kind", ["primitive", "callable", "expression", "shell"])
def test_a_circle_among_other_faces(kind):
    background = Background(mesh := box(12))
    program = Program(shapes.box((-2, -2), (2, 2)) & circle(kind, mesh))
    faces, number = Faces(program, background), program.tokens[-3, 1]
    x = background.centres(np.arange(len(background.cells)))[:, :2].T
    radii = np.hypot(*x)
    cells = np.flatnonzero(np.abs(radii - 0.6) < 0.05)
    numbers, sizes, points = (
        np.full(len(cells), number),
        np.full(len(cells), 0.2),
        x[:, cells, None],
    )
    normals = points / radii[cells, None]

    assert faces.values(numbers, cells, points)[:, 0] == pytest.approx(radii[cells] - 0.6, abs=1e-6)
    assert faces.gradients(numbers, cells, points, sizes) == pytest.approx(normals, abs=2e-3)
    assert faces.project(numbers, cells, points, sizes) == pytest.approx(0.6 * normals, abs=2e-4)
    assert (faces.are_flat(numbers) == (kind == "shell")).all()

    far = np.flatnonzero(np.abs(radii - 0.6) > 0.25)
    sides = faces.in_cells(np.full(len(far), number), far).sides
    assert np.array_equal(sides, np.where(radii[far] < 0.6, BEHIND, AHEAD))
