"""Compiles C source into shared libraries, and keeps them on disk.

An entry is an index file that names a library. Both appear by atomic renames, so concurrent
runs need no lock. The library's name is a checksum of it and of the index's data, so a
damaged entry is noticed and built again.
"""

import json
import os
import platform
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from mpi4py import MPI

import basix
import ufl
from dolfinx import jit

from .._parallel import collective_errors

# Returns C source, and data to store beside the library.
Recipe = Callable[[], tuple[str, Any]]

_FLAGS = [
    "-fPIC",
    "-shared",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-fno-strict-aliasing",
    "-w",
]


class Entry(NamedTuple):
    """A compiled library and the data stored with it."""

    library: Path
    data: Any


def build(
    comm: MPI.Comm, recipes: Mapping[str, Recipe], jit_options: dict | None
) -> dict[str, Entry]:
    """Fetch the entry for each key, and compile those that are missing. Collective."""
    entries: dict[str, Entry] = {}
    # Rank 0 goes first. The others compile only if their disk or processor is another one.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with collective_errors(comm):
            if my_turn and recipes:
                entries = _Cache(jit_options).fetch(recipes)
    return entries


class _Cache:
    def __init__(self, jit_options: dict | None) -> None:
        self._folder = Path(jit.get_options(jit_options)["cache_dir"]) / "dolfinx_iso"
        self._flags = list((jit_options or {}).get("cffi_extra_compile_args", []))

    def fetch(self, recipes: Mapping[str, Recipe]) -> dict[str, Entry]:
        entries = {key: entry for key in recipes if (entry := self._read(key))}
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            jobs = {
                key: pool.submit(self._write, key, *recipe())
                for key, recipe in recipes.items()
                if key not in entries
            }
        return entries | {key: job.result() for key, job in jobs.items()}

    def _index(self, key: str) -> Path:
        return self._folder / f"{_digest(f'{_fingerprint()}{self._flags}{key}'.encode())}.json"

    def _library(self, key: str, binary: bytes, data: Any) -> Path:
        return self._folder / f"{_digest(binary + json.dumps([key, data]).encode())}.so"

    def _read(self, key: str) -> Entry | None:
        try:
            name, data = json.loads(self._index(key).read_text())
            library = self._folder / name
            intact = library == self._library(key, library.read_bytes(), data)
        except (OSError, ValueError, TypeError):
            return None
        return Entry(library, data) if intact else None

    def _write(self, key: str, source: str, data: Any) -> Entry:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=self._folder) as scratch:
                c_file, binary, index = (Path(scratch, name) for name in ("k.c", "k.so", "k.json"))
                c_file.write_text(source)
                _compile(c_file, binary, self._flags)
                library = self._library(key, binary.read_bytes(), data)
                index.write_text(json.dumps([library.name, data]))
                binary.replace(library)
                index.replace(self._index(key))
        except OSError as error:
            raise RuntimeError(
                f"Cannot write to the kernel cache {self._folder}: {error}. Set XDG_CACHE_HOME to "
                "a writable folder."
            ) from error
        return Entry(library, data)


def _compile(c_file: Path, binary: Path, flags: list[str]) -> None:
    compiler = _compiler()
    # Only the runtime's loops gain from -O3; on long generated functions it just costs time.
    level = "-O3" if "void integrate(" in c_file.read_text() else "-O2"
    for tuning in (["-march=native"], []):  # not every compiler and processor has the flag
        command = [
            *compiler,
            level,
            *tuning,
            *_FLAGS,
            *flags,
            c_file.name,
            "-o",
            binary.name,
            "-lm",
        ]
        try:
            result = subprocess.run(command, cwd=c_file.parent, capture_output=True, text=True)
        except OSError as error:
            output = str(error)
            break
        if result.returncode == 0 and binary.exists():
            return
        output = f"exit status {result.returncode}\n{result.stderr[-2000:]}"
    raise RuntimeError(
        f"The C compiler '{shlex.join(compiler)}' failed. Install gcc or clang, or set CC to a "
        f"working one. It reported: {output}"
    )


def _compiler() -> list[str]:
    if chosen := shlex.split(os.environ.get("CC", "")):
        return chosen
    default = shlex.split(sysconfig.get_config_var("CC") or "cc")[0]
    return [next((name for name in (default, "gcc", "clang") if shutil.which(name)), "cc")]


@cache
def _fingerprint() -> str:
    """Changes with the compiler package, its dependencies and the processor's instructions."""
    package = Path(__file__).parent
    sources = sorted([*package.glob("*.py"), *package.glob("runtime/*")])
    processor = [platform.machine(), platform.system()]
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        with cpuinfo.open() as lines:
            processor.append(next((n for n in lines if n.startswith(("flags", "Features"))), ""))
    versions = f"{ufl.__version__}{basix.__version__}{processor}"
    return _digest(versions.encode() + b"".join(path.read_bytes() for path in sources))


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()[:40]
