"""Runs one case with ngsxfem, and prints the results as JSON. Started by `compare.py`."""

import json
from math import factorial
from typing import Any

import ngsolve as ng
import ngsolve.solvers.mkl_pardiso
import numpy as np
import xfem
from cases import (
    DIFFUSIVITY,
    LAME_LAMBDA,
    LAME_MU,
    SPEED,
    STEPS,
    STRIP,
    TIME_STEP,
    Case,
    Clock,
    disc,
    disc_data,
    elasticity_data,
    level_set,
    peak_memory,
    poisson_data,
    read_job,
)
from netgen import meshing
from xfem.lsetcurv import LevelSetMeshAdaptation

# Several times faster than its defaults.
_PARDISO = {"ordering": "metis", "refinement": 0}


def read_mesh(path: str) -> ng.Mesh:
    """Read the mesh that `worker_iso.py` has saved, so that both packages use the same."""
    data = np.load(path)
    x, cells = data["x"], data["cells"]
    dim = cells.shape[1] - 1
    edges = x[cells[:, 1:], :dim] - x[cells[:, :1], :dim]
    flip = (np.linalg.det(edges) > 0) == (dim == 3)  # to Netgen's orientation
    cells[flip, :2] = cells[flip, 1::-1]
    mesh = meshing.Mesh(dim=dim)
    mesh.AddPoints(x)
    mesh.AddElements(dim=dim, index=mesh.AddRegion("box", dim=dim), data=cells, base=0)
    return ng.Mesh(mesh)


def stationary(mesh: ng.Mesh, case: Case, job: dict) -> dict:
    """Solve Poisson's equation or elasticity, and return the times, memory and error."""
    k, x, elastic = case.degree, [ng.x, ng.y, ng.z][: mesh.dim], case.problem == "elasticity"

    def compiled(function: Any) -> Any:
        with clock.paused():  # as if NGSolve cached its machine code
            return ng.CF(function).Compile(realcompile=job["native"], wait=True)

    clock = Clock()
    adaptation = LevelSetMeshAdaptation(mesh, order=k, threshold=0.1, discontinuous_qn=True)
    deformation = adaptation.CalcDeformation(ng.CF(level_set(case.shape, ng, x)).Compile())
    linear = adaptation.lset_p1
    info = xfem.CutInfo(mesh, linear)
    active, cut = info.GetElementsOfType(xfem.HASNEG), info.GetElementsOfType(xfem.IF)
    facets = xfem.GetFacetsWithNeighborTypes(mesh, a=active, b=cut)
    V = xfem.Restrict(ng.H1(mesh, order=k, dgjumps=True), active)
    V = V**mesh.dim if elastic else V
    u, v = V.TnT()

    def on(part: Any, cells: Any, order: int | None = None) -> Any:
        return xfem.dCut(linear, part, order, definedonelements=cells, deformation=deformation)

    dx, ds = on(xfem.NEG, active), on(xfem.IF, cut)
    n, h = ng.Normalize(ng.grad(linear)), ng.specialcf.mesh_size
    if elastic:
        exact, f = (ng.CF(tuple(parts)) for parts in elasticity_data(ng, x))
        u_D, weight = exact, 2 * LAME_MU + LAME_LAMBDA
    else:
        (exact, f, u_D), weight = poisson_data(case.shape, ng, x), 1.0

    def flux(w: Any) -> Any:
        if not elastic:
            return ng.grad(w)
        return 2 * LAME_MU * ng.Sym(ng.grad(w)) + LAME_LAMBDA * ng.Trace(ng.grad(w)) * ng.Id(
            mesh.dim
        )

    a = xfem.RestrictedBilinearForm(
        V, element_restriction=active, facet_restriction=facets, check_unused=False, symmetric=True
    )
    test = weight * 10 * k**2 / h * v - flux(v) * n
    a += compiled(ng.InnerProduct(flux(u), ng.grad(v))) * dx
    a += compiled(u * test - flux(u) * n * v) * ds
    if case.penalty == "patch":
        patches = xfem.dFacetPatch(definedonelements=facets, deformation=deformation)
        a += compiled(weight * 0.1 / h**2 * (u - u.Other()) * (v - v.Other())) * patches
    else:
        jumps = 0
        for order in range(1, k + 1):
            du, dv = (xfem.dn(w, order) - (-1) ** order * xfem.dn(w.Other(), order) for w in (u, v))
            jumps += 0.2 * k / factorial(order - 1) ** 2 * (2 / case.n) ** (2 * order - 1) * du * dv
        a += compiled(jumps) * ng.dx(
            skeleton=True, definedonelements=facets, deformation=deformation
        )
    L = ng.LinearForm(V)
    L += compiled(f * v) * dx
    if case.shape != "ring" or elastic:
        L += compiled(u_D * test) * ds
    a.Assemble()
    L.Assemble()
    clock.mark("assembled")

    result = {"unknowns": V.ndof}
    uh = ng.GridFunction(V)
    uh.vec.data = (
        a.mat.Inverse(inverse=job["solver"], flags={"symmetric": True, **_PARDISO}) * L.vec
    )
    clock.mark("solved")
    result["memory"] = peak_memory()
    error = ng.InnerProduct(uh - exact, uh - exact).Compile()
    result["error"] = ng.Integrate(error * on(xfem.NEG, active, 2 * k + 3), mesh) ** 0.5
    return result | clock.times


def moving(mesh: ng.Mesh, case: Case, job: dict) -> dict:
    """Time steps on the moving disc. The forms are set up once, outside the clock."""
    k, x, t = case.degree, [ng.x, ng.y], ng.Parameter(0.0)
    phi, (exact, f) = disc(ng, x, t).Compile(), disc_data(ng, x, t)
    adaptation = LevelSetMeshAdaptation(mesh, order=k, threshold=0.1, discontinuous_qn=True)
    deformation, linear = adaptation.deform, adaptation.lset_p1
    V = ng.H1(mesh, order=k, dgjumps=True)
    uh, old, (u, v) = ng.GridFunction(V), ng.GridFunction(V), V.TnT()
    shifted = [ng.GridFunction(ng.H1(mesh, order=1)) for _ in range(2)]
    info, outer, inner = (xfem.CutInfo(mesh) for _ in range(3))
    active, facets = ng.BitArray(mesh.ne), ng.BitArray(mesh.nedge)
    adaptation.ProjectOnUpdate(old, update_domain=active)

    dx = xfem.dCut(
        linear,
        xfem.NEG,
        definedonelements=info.GetElementsOfType(xfem.HASNEG),
        deformation=deformation,
    )
    a = xfem.RestrictedBilinearForm(
        V, element_restriction=active, facet_restriction=facets, check_unused=False
    )
    a += (
        u * v / TIME_STEP + DIFFUSIVITY * ng.grad(u) * ng.grad(v) + SPEED * ng.grad(u)[0] * v
    ).Compile() * dx
    penalty = 0.1 / ng.specialcf.mesh_size**2 * (u - u.Other()) * (v - v.Other())
    a += penalty.Compile() * xfem.dFacetPatch(definedonelements=facets, deformation=deformation)
    L = ng.LinearForm(V)
    L += ((old / TIME_STEP + f) * v).Compile() * dx

    active[:] = False
    adaptation.CalcDeformation(phi)
    with adaptation:
        uh.Set(exact)
    active[:] = True
    clock = Clock()
    for step in range(1, STEPS + 1):
        t.Set(step * TIME_STEP)
        old.vec.data = uh.vec
        adaptation.CalcDeformation(phi)
        info.Update(linear)
        for sign, function, marker in zip((-1, 1), shifted, (outer, inner), strict=True):
            function.vec.FV().NumPy()[:] = linear.vec.FV().NumPy() + sign * STRIP
            marker.Update(function)
        active[:] = outer.GetElementsOfType(xfem.HASNEG)
        strip = active & inner.GetElementsOfType(xfem.HASPOS)
        facets[:] = xfem.GetFacetsWithNeighborTypes(mesh, a=active, b=strip)
        free = xfem.GetDofsOfElements(V, active)
        a.Assemble(reallocate=True)
        L.Assemble()
        uh.vec.data = a.mat.Inverse(free, inverse=job["solver"], flags=_PARDISO) * L.vec
    clock.mark("solved")
    dx = xfem.dCut(linear, xfem.NEG, 2 * k + 3, deformation=deformation)
    error = ng.Integrate((uh - exact) ** 2 * dx, mesh) ** 0.5
    return {"unknowns": free.NumSet(), "solved": clock.times["solved"] / STEPS, "error": error}


def main() -> None:
    """Run the job, after a warm-up on a small mesh."""
    case, job = read_job()
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(1)
    ng.SetHeapSize(200_000_000)
    run = moving if case.problem == "moving" else stationary
    run(read_mesh(job["warm_up"]), case, job)
    results = [run(read_mesh(job["mesh"]), case, job) for _ in range(job["repeats"])]
    print(json.dumps(results))


if __name__ == "__main__":
    main()
