"""Keeps compiled libraries on disk.

An entry is an index file that names a library. The index appears by an atomic rename, so
concurrent runs need no lock. Each library gets a name that was never used before, and is never
changed or removed once an index names it: on NFS that would crash a process that has it mapped.
The name starts with a checksum of the library and the index's data, so a damaged entry is
noticed before it is loaded, and built again.
"""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from uuid import uuid4

import basix
import ufl
from dolfinx import jit

from .toolchain import Compiler, describe_machine

# Returns C source, and data to store beside the library.
Recipe = Callable[[], tuple[str, Any]]


class Entry(NamedTuple):
    """A loaded library and the data stored with it."""

    library: Any
    data: Any


class Cache:
    """The libraries on disk for one compiler and its flags, and for this machine.

    Args:
        compiler: Builds the entries that are missing.
        jit_options: DOLFINx's options, whose `cache_dir` holds the cache's folder.
        dlopen: Loads a library, or raises an OSError.
    """

    def __init__(
        self, compiler: Compiler, jit_options: dict | None, dlopen: Callable[[str], Any]
    ) -> None:
        self._folder = Path(jit.get_options(jit_options)["cache_dir"]).absolute() / "dolfinx_iso"
        self._compiler, self._dlopen = compiler, dlopen

    def fetch(self, recipes: Mapping[str, Recipe]) -> Iterator[tuple[str, Entry]]:
        """Yield each key with its entry. Entries that are missing or do not load are compiled."""
        jobs = {}
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            for key, recipe in recipes.items():
                if entry := self._read(key, self._index(key)):
                    yield key, entry
                else:
                    jobs[key] = pool.submit(self._write, key, *recipe())
        for key, job in jobs.items():
            yield key, self._built_or_borrowed(key, job)

    def _built_or_borrowed(self, key: str, job: Future[Entry]) -> Entry:
        """A compile job's result; if it fails, as on many compute nodes, another compiler's."""
        try:
            return job.result()
        except RuntimeError:
            for index in sorted(self._folder.glob(f"{self._stem(key)}-*.json")):
                if entry := self._read(key, index):
                    return entry
            raise

    def _stem(self, key: str) -> str:
        """A hash of an entry's key, the sources, the flags and the machine, but no compiler."""
        return _digest([_fingerprint(), self._compiler.own_flags, self._compiler.extra_flags, key])

    def _index(self, key: str) -> Path:
        return self._folder / f"{self._stem(key)}-{_digest(self._compiler.identity)}.json"

    def _read(self, key: str, index: Path) -> Entry | None:
        try:
            name, data = json.loads(index.read_text())
            library = self._folder / name
            if library.name.startswith(_digest([key, data], library.read_bytes())):
                return Entry(self._dlopen(str(library)), data)
        except (OSError, ValueError, TypeError):
            pass
        return None

    def _write(self, key: str, source: str, data: Any) -> Entry:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as scratch:
                c_file, binary, index = (Path(scratch, name) for name in ("k.c", "k.so", "k.json"))
                c_file.write_text(source)
                self._compiler.compile(c_file, binary)
                name = f"{_digest([key, data], binary.read_bytes())}-{uuid4().hex}.so"
                index.write_text(json.dumps([name, data]))
                library = self._load_new(binary.rename(self._folder / name))
                index.replace(self._index(key))
        except OSError as error:
            raise RuntimeError(
                f"Cannot write to the kernel cache {self._folder}: {error}. Set XDG_CACHE_HOME to "
                "a writable folder."
            ) from error
        return Entry(library, data)

    def _load_new(self, library: Path) -> Any:
        try:
            return self._dlopen(str(library))
        except OSError as error:
            library.unlink()  # no index names it yet
            raise RuntimeError(
                f"Cannot load a kernel that the C compiler '{self._compiler}' has just built. Set "
                "CC to a compiler for this machine, or, if the cache's file system forbids running "
                f"code (noexec), set XDG_CACHE_HOME to another folder. The loader reported: {error}"
            ) from error


@cache
def _fingerprint() -> str:
    """A hash of the code that writes C, of its dependencies' versions and of the machine."""
    package = Path(__file__).parent.parent
    patterns = "_base/cells.py", "_adapter/expressions.py", "_compiler/*.py", "_compiler/runtime/*"
    sources = sorted(path for pattern in patterns for path in package.glob(pattern))
    return _digest(
        [ufl.__version__, basix.__version__, describe_machine()],
        b"".join(path.read_bytes() for path in sources),
    )


def _digest(facts: Any, content: bytes = b"") -> str:
    return sha256(json.dumps(facts).encode() + content).hexdigest()[:32]
