"""The fields that say how a face moves when its level set changes."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from .._adapter.meshes import mesh_under
from .._base.matrices import inverse
from .._compiler.scalars import GeometryData
from .._parallel import mean_over_ranks
from .._quadrature.pieces import reference_gradient
from .._regions.ridges import FaceOnMesh
from .cellwise import Cellwise


class FaceFields:
    """The gradient of a face's level set φ, and the drift of its points. Every use is collective.

    They come from φ's linear interpolant φ̂_h and from Θ_h, so later changes of φ do not reach them.
    """

    def __init__(self, domain: ufl.Mesh, face: FaceOnMesh) -> None:
        self._domain, self._face = domain, face
        self._mesh = mesh_under(domain)
        self._cellwise = Cellwise(self._mesh)
        self._slopes = reference_gradient(face.values)

    @cached_property
    def gradient(self) -> Expr:
        """The gradient of φ̂_h ∘ Θ_h⁻¹, which stands for ∇φ. It jumps between cells."""
        return ufl.dot(self._cellwise(self._slopes), ufl.JacobianInverse(self._domain))

    @cached_property
    def drift(self) -> fem.Function:
        """∇φ/|∇φ|² at the face, made continuous. As φ gains δφ, the face moves by −δφ times it."""
        mesh, dim = self._mesh, self._mesh.topology.dim
        element = self._domain.ufl_coordinate_element()
        function = GeometryData(fem.functionspace(mesh, element))
        dofmap, scalar = function.function_space.dofmap, element.sub_elements[0].basix_element
        cells, weights = self._face.boundary.cells, self._face.boundary.measures

        derivatives = scalar.tabulate(1, scalar.points)[1:, :, :, 0]
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dim]
        jacobians = np.einsum("jpi,nia->npaj", derivatives, nodes - nodes[:, :1], optimize=True)
        gradients = np.einsum("nj,npja->npa", self._slopes[cells], inverse(jacobians))
        drifts = gradients / np.vecdot(gradients, gradients)[..., None]

        sums = np.zeros((len(function.x.array) // dim, dim + 1))
        terms = np.concatenate([drifts, np.ones((*drifts.shape[:2], 1))], axis=2)
        np.add.at(sums, dofmap.list[cells], terms * weights[:, None, None])
        function.x.array[:] = mean_over_ranks(dofmap.index_map, sums).ravel()
        return function

    @cached_property
    def best_gradient(self) -> Expr:
        """An estimate of ∇φ: from `drift` in cells that just touch the face, else `gradient`."""
        # Θ_h does not curve those cells to fit the face, so their own gradient is of low order.
        carried = np.zeros((len(self._domain.active.parents), 1))
        carried[self._face.boundary.cells] = 1
        is_free = 1 - self._cellwise(self._domain.active.layer.extend(carried))[0]
        square = ufl.dot(self.drift, self.drift)
        return ufl.conditional(ufl.gt(is_free * square, 0), self.drift / square, self.gradient)
