"""Solves the ball or the gear by mlhp's finite cell method. Started by `baselines.py`.

A job with a `resolution` divides each cut cell by marching cubes, that many to a side, and puts
Nitsche's terms on their surface. One with a `depth` fits moments on an octree, and puts a penalty
on the file's triangles: Nitsche's terms lose accuracy when the volume does not match the surface.
"""

from functools import cache
from typing import Any

import mlhp
import mlhp.mkl
from parts import EIGENVALUE, RADIUS, SLOPE, TOLERANCE, WAVES, Stopwatch, refine

FICTITIOUS = 1e-8  # the conductivity outside
# Times k²/h. mlhp's own estimate of Nitsche's parameter takes longer than all the rest.
NITSCHE, PENALTY = 10, 100
MARGIN = 1e-6  # keeps the part off the grid's walls

FACTORS = [f"sin({a} * {x} + {b})" for (a, b), x in zip(WAVES, "xyz", strict=True)]
SOLUTION = " * ".join(FACTORS)
DERIVATIVES = [
    SOLUTION.replace(factor, factor.replace("sin", f"{a} * cos"))
    for factor, (a, _) in zip(FACTORS, WAVES, strict=True)
]


@cache
def load_mkl() -> Any:
    """The library with PARDISO, or None where it has no wheel."""
    try:
        return mlhp.mkl.loadMkl()
    except ValueError:
        return None


def relative_error(basis: Any, dofs: Any, domain: Any) -> float:
    """The relative error in the H¹ seminorm, integrated at points of the true domain."""
    _, norm, error = integrals = mlhp.makeScalars(3)
    mlhp.integrateOnDomain(
        basis,
        mlhp.energyErrorIntegrand(dofs, mlhp.vectorField(3, f"[{', '.join(DERIVATIVES)}]")),
        integrals,
        mlhp.spaceTreeQuadrature(domain, depth=0, epsilon=0.0),
        mlhp.relativeQuadratureOrder(3, 3),
    )
    return (error.get() / norm.get()) ** 0.5


def solve(job: dict, h: float) -> dict:
    """Solve at mesh size `h`, and return the stages' times, the unknowns and the error."""
    k, resolution, watch = job["degree"], job.get("resolution"), Stopwatch()
    if job["part"] == "ball":
        domain, lower, upper = mlhp.implicitSphere([0] * 3, RADIUS), [-RADIUS] * 3, [RADIUS] * 3
        u_D = f"{SOLUTION} * (1 + {SLOPE} * (sqrt(x * x + y * y + z * z) - {RADIUS}))"
    else:
        triangles = mlhp.readStl(job["file"])
        tree = mlhp.buildKdTree(triangles)
        domain, u_D = mlhp.rayIntersectionDomain(triangles, tree=tree), SOLUTION
        lower, upper = triangles.boundingBox()
    sides = [b - a + 2 * MARGIN for a, b in zip(lower, upper, strict=True)]
    grid = mlhp.makeGrid([round(side / h) for side in sides], sides, [a - MARGIN for a in lower])
    grid = mlhp.makeFilteredGrid(grid, domain=domain, nseedpoints=(resolution or k + 1) + 1)
    grid = mlhp.makeRefinedGrid(grid)
    if resolution:
        surface = mlhp.recoverDomainBoundary(grid, domain, [resolution] * 3)
        rule = mlhp.cellMeshQuadrature(mlhp.domainCellMesh(domain, [resolution] * 3, coarsen=True))
    else:
        surface = mlhp.intersectWithMesh(triangles, grid, tree=tree)
        rule = mlhp.momentFittingQuadrature(domain, depth=job["depth"], epsilon=FICTITIOUS)
    watch.mark("geometry")

    mkl = load_mkl() if job["solver"] == "pardiso" else None
    basis, one = mlhp.makeHpTrunkSpace(grid, degree=k), mlhp.scalarField(3, 1.0)
    A = mlhp.allocateSparseMatrix(basis, symmetric=mkl is not None)
    b = mlhp.allocateRhsVector(A)
    # k points to a side, one under the default, are much faster and about as accurate.
    order = mlhp.relativeQuadratureOrder(3, 0)
    source = mlhp.scalarField(3, f"{EIGENVALUE} * {SOLUTION}")
    mlhp.integrateOnDomain(basis, mlhp.poissonIntegrand(one, source), [A, b], rule, order)
    if resolution:
        # On whole cells, which is cheaper than marching through the outside too.
        soft = mlhp.poissonIntegrand(mlhp.scalarField(3, FICTITIOUS), source, parts="matrix")
        mlhp.integrateOnDomain(basis, soft, [A])
        boundary = mlhp.nitscheIntegrand(
            mlhp.gradientKinematics(3),
            mlhp.fourierConstitutive(one),
            function=mlhp.vectorField(3, f"[{u_D}]"),
            penalty=NITSCHE * k * k / h,
        )
        order = mlhp.relativeQuadratureOrder(3, -1 if resolution > 1 and k > 3 else 0)
    else:
        weight = PENALTY * k * k / h
        boundary = mlhp.l2BoundaryIntegrand(
            mlhp.scalarField(3, weight), mlhp.scalarField(3, f"{weight} * {u_D}")
        )
    mlhp.integrateOnSurface(basis, boundary, [A, b], mlhp.simplexQuadrature(*surface, order))
    watch.mark("assembly")

    if mkl:
        dofs = mlhp.mkl.pardisoSolve(A, b, definite=False, mklLibrary=mkl)
    else:
        schwarz = mlhp.additiveSchwarzPreconditioner(A, basis)
        dofs = mlhp.cg(A, b, rtol=TOLERANCE, maxiter=1000, M=schwarz)
    watch.mark("solve")
    return watch.result() | {"unknowns": len(dofs), "error": relative_error(basis, dofs, domain)}


if __name__ == "__main__":
    refine(solve)
