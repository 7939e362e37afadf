"""Turns UFL integrands into DOLFINx kernels whose quadrature points come at run time.

`signature` gives an integrand its cache key. On a miss, `lowering`, `scalarize` and `codegen`
turn it into a small C function that works on one point. The C code in `runtime/` does the rest
for all forms: it places the points, tabulates the bases and multiplies out the element tensor.
`kernel` loads both, and `linking` joins kernels and regions into a `dolfinx.fem.Form`.
"""
