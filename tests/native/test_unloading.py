import pytest
from helpers import run_python


@pytest.mark.serial
def test_an_array_may_outlive_the_library_that_made_it():
    """When Python exits, it drops libraries and arrays in any order."""
    code = """
import gc
from dolfinx_iso._native import load, routines
from dolfinx_iso.shapes import polyhedron
boxes = polyhedron([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)])._node.data._boxes
load._loaded.clear()
routines._interface.cache_clear()
gc.collect()
del boxes
print("freed")
"""
    assert run_python("-c", code).strip() == "freed"
