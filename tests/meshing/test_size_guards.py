"""A mesh that would not fit is refused before it is made, and one that fits is not."""

import sys

import pytest
from helpers import COMM, box, limit_memory, run_python
from solids import block

import dolfinx_iso as iso
from dolfinx_iso._meshing import create, cubes, lattices
from dolfinx_iso.shapes import ball, cylinder
from dolfinx_iso.shapes._program import Program

SHEET = block(3, (0, 0, 0), (1, 1, 1e-4))


def count(domain):
    return domain.topology.index_map(domain.topology.dim).size_global


@pytest.mark.parametrize(
    ("shape", "h"),
    [
        (SHEET, 0.012),
        (SHEET.rotated(0.5, (1, 1, 0)), 0.02),
        (cylinder((0, 0, 0), (1, 1, 1), 1e-6), 1e-3),
        (ball((0, 0, 0), 1), 0.06),
        (ball((0, 0), 1), 0.005),
    ],
    ids=["sheet", "slanted sheet", "wire", "ball", "disc"],
)
def test_the_estimate_is_a_little_low_and_comes_before_the_cubes(shape, h, monkeypatch):
    program = Program(shape)
    lower, upper = create._box(program, h)
    counts = lattices.cubes_across(upper - lower, h)
    search = cubes.BoxSearch(COMM, program, (lower + upper - counts * h) / 2, counts, h)
    listed = len(cubes.with_neighbours(cubes.cubes_near(search, search.whole)))
    monkeypatch.setattr(cubes, "_SAMPLE_SIZE", 256)
    assert 0.55 < cubes.estimate_cubes(search) / listed <= 1

    limit_memory(monkeypatch, 10)
    monkeypatch.setattr(create, "cubes_near", None)
    with pytest.raises(ValueError, match=r"need about [\d.]+ MB .* only 10 MB is free.* larger h"):
        iso.create_background(COMM, shape, h)


def test_a_sparse_shape_fits_although_its_box_would_not(monkeypatch):
    specks = ball((0, 0, 0), 1) | ball((500, 500, 500), 1)
    expected = count(iso.create_background(COMM, specks, 0.5))
    limit_memory(monkeypatch, 700e-6 * expected)
    assert count(iso.create_background(COMM, specks, 0.5)) == expected


@pytest.mark.parametrize(("dim", "times"), [(2, 9), (3, 3)])
def test_refinement_is_refused_in_time_and_the_advice_holds(dim, times, monkeypatch):
    shape, background = ball((0,) * dim, 0.7), box(8, dim)
    limit_memory(monkeypatch, 20)
    with pytest.raises(ValueError, match=rf"times={times}, .* only 20 MB is free") as caught:
        iso.refine_near_boundary(background, shape, times)
    advised = int(str(caught.value).split("Choose times=")[1].split()[0])
    assert 2e6 < 550 * count(iso.refine_near_boundary(background, shape, advised)) < 20e6


def test_many_refinements_are_allowed_where_they_add_few_cells(monkeypatch):
    limit_memory(monkeypatch, 3)
    assert count(iso.refine_near_boundary(box(4), ball((0, 0), 1e-5), 16)) < 3000
    assert count(iso.refine_near_boundary(box(4), lambda x: x[0] + 2, 1000)) == 32


@pytest.mark.serial
@pytest.mark.skipif(sys.platform != "linux", reason="The limit is not enforced elsewhere.")
def test_absurd_sizes_are_refused_within_a_real_limit():
    code = """
import resource
from mpi4py import MPI
import dolfinx_iso as iso
from dolfinx_iso.shapes import ball, box

comm, disc = MPI.COMM_WORLD, ball((0, 0), 1)
background = iso.create_background(comm, disc, 0.2)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
for call, *arguments in [
    (iso.create_background, comm, box((0, 0, 0), (1, 1, 1e-4)), 2e-5),
    (iso.create_background, comm, disc, 1e-3),
    (iso.refine_near_boundary, background, disc, 40),
    (iso.refine_near_boundary, background, disc, 10**9),
]:
    try:
        call(*arguments)
    except ValueError as error:
        print(error)
"""
    assert run_python("-c", code, seconds=120).count("would need about") == 4
