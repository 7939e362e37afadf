"""Takes a STEP file to a quadratic mesh with Gmsh. Started by `cad_section.py`."""

import json
import resource
import sys
import time

import gmsh
from cases import peak_memory

TRIANGLE, TETRAHEDRON = 9, 11  # Gmsh's numbers for the quadratic ones


def create_mesh(path: str, h: float) -> None:
    """Mesh a file, in millimetres, with 12 cells to a circle and none larger than h."""
    gmsh.clear()
    solids = gmsh.model.occ.importShapes(path)
    if len(solids) > 1:  # or they would not be connected
        gmsh.model.occ.fragment(solids, [])
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)


def measure(kind: int, entity: int) -> float:
    """The volume or the area of an entity's cells."""
    points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss6")
    determinants = gmsh.model.mesh.getJacobians(kind, points, entity)[1]
    return float((determinants.reshape(-1, len(weights)) @ weights).sum())


def timed(path: str, h: float, limit: int) -> dict[str, float]:
    """The CPU time and the peak memory from the file to the mesh; its cells, volume and area."""
    start, limits = time.process_time(), resource.getrlimit(resource.RLIMIT_CPU)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (round(start) + limit, limits[1]))
    create_mesh(path, h)
    result = {"seconds": time.process_time() - start, "memory": peak_memory()}
    resource.setrlimit(resource.RLIMIT_CPU, limits)

    solids = [tag for _, tag in gmsh.model.getEntities(3)]
    counts = [len(gmsh.model.mesh.getElementsByType(TETRAHEDRON, tag)[0]) for tag in solids]
    if not counts or not all(counts):
        sys.exit("A solid has no cells.")
    faces = [
        face for face in gmsh.model.getEntities(2) if len(gmsh.model.getAdjacencies(*face)[0]) == 1
    ]
    return result | {
        "cells": sum(counts),
        "volume": sum(measure(TETRAHEDRON, tag) for tag in solids),
        "area": sum(measure(TRIANGLE, tag) for _, tag in faces),
    }


if __name__ == "__main__":
    path, h, warm_up, limit = sys.argv[1:]
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12)
    create_mesh(warm_up, 15)
    print(json.dumps(timed(path, float(h), int(limit))))
