"""The command's pictures of a result and of the faces."""

import sys
from itertools import combinations

import numpy as np
import pytest
import ufl
from helpers import COMM, ball, box
from matplotlib import colormaps
from PIL import Image

import dolfinx_iso as iso
from dolfinx_iso import shapes
from dolfinx_iso._output import pictures
from dolfinx_iso._output.labels import place_labels


@pytest.fixture
def figures(monkeypatch):
    """The figures that were saved, which are None on the other ranks."""
    found, save = [], pictures._save
    monkeypatch.setattr(pictures, "_save", lambda *a: (found.append(a[1]), save(*a)))
    return found


def drilled(dim):
    block = shapes.box((-0.7,) * dim, (0.7,) * dim)
    if dim == 2:
        return block - shapes.ball((0, 0), 0.4, name="$bore$")
    return block - shapes.cylinder((0, 0, -2), (0, 0, 2), 0.4, name="bore")


@pytest.mark.parametrize("dim", [2, 3])
def test_each_face_has_its_name_on_it(dim, shared_path, figures):
    omega = iso.LevelSetGeometry(box(8, dim), drilled(dim), 2).inside
    pictures.save_faces_picture(shared_path / "new" / "faces.png", omega.dGamma)
    with Image.open(shared_path / "new" / "faces.png") as image:
        assert image.format == "PNG"
    if COMM.rank > 0:
        return
    (figure,) = figures
    *labels, note = figure.texts
    assert not note.get_text()
    anchors = {tuple(line.get_xydata()[1]): line.get_xydata()[0] for line in figure.artists}
    names = set()
    for label in labels:
        place = figure.transFigure.transform(
            anchors.get(label.get_position(), label.get_position())
        )
        (ax,) = (ax for ax in figure.axes if ax.bbox.contains(*place))
        x = ax.transData.inverted().transform(place)
        if dim == 3:  # follow the line of sight to the first point of the block
            line = np.column_stack([np.tile(x, (2000, 1)), np.linspace(2, -2, 2000)])
            line = line @ ax.images[0].camera
            x = line[(np.abs(line).max(axis=1) < 0.7) & (np.hypot(*line.T[:2]) > 0.4)][0]
        names.add(name := label.get_text())
        if "bore" in name:
            assert np.hypot(*x[:2]) == pytest.approx(0.4, abs=0.01)
        else:
            assert x["xyz".index(name[0])] == pytest.approx(float(f"{name[1]}0.7"), abs=0.01)
    assert len(names) == 2 * dim + 1


def test_a_hidden_face_and_one_without_a_name_are_noted(shared_path, figures):
    hollow = shapes.ball((0, 0, 0), 0.85) - shapes.ball((0, 0, 0), 0.45, name="cavity")
    omega = iso.LevelSetGeometry(box(10, 3), hollow, 1).inside
    pictures.save_faces_picture(shared_path / "faces.png", omega.dGamma)
    (note,) = COMM.bcast(figures[0] and [text.get_text() for text in figures[0].texts])
    assert "1 of 1" in note and "no name" in note


@pytest.mark.serial
def test_crowded_labels_do_not_overlap():
    faces = np.full((300, 400), -1)
    faces[100:200, 150:250] = np.arange(400).reshape(20, 20).repeat(5, axis=0).repeat(5, axis=1)
    size = np.array([40, 16])
    labels = place_labels(faces, np.zeros_like(faces), np.tile(size, (400, 1)))
    assert 30 < len(labels) < 400
    for face, anchor, centre in labels:
        assert faces[*anchor[::-1]] == face
        assert (centre >= size / 2).all() and (centre + size / 2 <= (400, 300)).all()
    for a, b in combinations(labels, 2):
        for one, other in (a.centre, b.centre), (a.centre, b.anchor), (b.centre, a.anchor):
            room = size if other is b.centre else size / 2
            assert (np.abs(one - other) >= room).any()


@pytest.mark.parametrize("dim", [2, 3])
def test_materials_share_their_colours_and_the_mark_moves_along(dim, shared_path, figures):
    low, high = np.full(dim, -0.6), np.full(dim, 0.6)
    parts = {"a": shapes.box(low, [0.1, *high[1:]]), "b": shapes.box(low, high)}
    geometry, shift = iso.LevelSetGeometry(box(4, dim), parts, 1), np.eye(dim)[1]
    views = [(geometry[name].dx, ufl.as_ufl(value)) for name, value in (("a", 1.0), ("b", 3.0))]
    mark, path = np.array([0.3, -0.6, 0])[:dim], shared_path / "result.png"
    moves = [ufl.as_vector(shift), ufl.as_vector(2 * shift)]
    pictures.save_result_picture(path, views, "$", limits=(0, 4), displacements=moves, mark=mark)
    with Image.open(path) as file:
        image = np.asarray(file)[::-1, :, :3] / 255
    if COMM.rank > 0:
        return
    *axes, bar = figures[0].axes
    assert len(axes) == dim - 1 and bar.get_ylim() == (0, 4)
    cameras = [ax.images[0].camera[:2] if dim == 3 else np.eye(2) for ax in axes]
    for ax, camera in zip(axes, cameras, strict=True):
        assert np.allclose(ax.collections[-1].get_offsets(), camera @ (mark + 2 * shift))
    for x, share in ((-0.3, 1, 0.6), 0.25), ((0.35, 2, 0.6), 0.75):
        column, row = axes[0].transData.transform(cameras[0] @ x[:dim]).astype(int)
        assert image[row, column] == pytest.approx(colormaps["turbo"](share)[:3], abs=0.1)
    is_dashed = [ax.collections[-1].get_linestyle()[0][1] is not None for ax in axes]
    assert is_dashed == [False, True][: dim - 1]


@pytest.mark.parametrize("dim", [2, 3])
def test_an_empty_domain_gives_blank_pictures(dim, shared_path):
    omega = iso.LevelSetGeometry(box(2, dim), ball(-1), 1).inside
    pictures.save_faces_picture(shared_path / "a.png", omega.dGamma)
    pictures.save_result_picture(
        shared_path / "b.png", [(omega.dx, omega.h)], "", mark=np.zeros(dim)
    )
    for name in "a.png", "b.png":
        with Image.open(shared_path / name) as image:
            assert (np.asarray(image) == 255).all(axis=2).mean() > 0.9


def test_without_matplotlib_all_ranks_raise(shared_path, monkeypatch):
    omega = iso.LevelSetGeometry(box(4, 3), ball(), 1).inside
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        pictures.save_faces_picture(shared_path / "a.png", omega.dGamma)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        pictures.save_result_picture(shared_path / "a.png", [(omega.dx, omega.h)], "")
    assert not list(shared_path.iterdir())
