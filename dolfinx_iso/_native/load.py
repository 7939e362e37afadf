"""Loads libraries on all ranks together."""

from collections.abc import Mapping

from mpi4py import MPI

import cffi

from .._parallel import collective_errors
from .cache import Cache, Entry, Recipe
from .toolchain import Compiler, choose_compiler

# Libraries stay loaded for good: a form may outlive every Python object that knows of them.
_loaded: dict[Compiler, dict[str, Entry]] = {}


def load(
    comm: MPI.Comm, recipes: Mapping[str, Recipe], jit_options: dict | None, interface: cffi.FFI
) -> dict[str, Entry]:
    """The library and stored data for each key, compiled if need be. Collective."""
    # Rank 0 goes first. The others compile only if they cannot use what it left on disk.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with collective_errors(comm):
            if my_turn:
                compiler = choose_compiler(jit_options)
                loaded = _loaded.setdefault(compiler, {})
                if missing := {key: recipe for key, recipe in recipes.items() if key not in loaded}:
                    loaded.update(Cache(compiler, jit_options, interface.dlopen).fetch(missing))
    return {key: loaded[key] for key in recipes}
