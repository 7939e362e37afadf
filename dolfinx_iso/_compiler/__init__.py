"""Turns UFL integrands into DOLFINx kernels whose quadrature points come at run time.

An integrand is `signature`d; on a cache miss it goes through `lowering`, `scalarize` and
`codegen` to a small C function that works on one point. The C code in `runtime/` does the rest
for all forms: it places the points, tabulates the bases and multiplies out the element tensor.
`kernel` loads both, and `linking` joins kernels and regions into a `dolfinx.fem.Form`.
"""
