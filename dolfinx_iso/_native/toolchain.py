"""The C compiler and the processor: what a library depends on besides its source."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Iterable
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

_FLAGS = [
    "-fPIC",
    "-shared",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-fno-strict-aliasing",
    # An undeclared function is taken to return an int, which gives wrong numbers.
    "-Werror=implicit-function-declaration",
]

# Users' flags that would hide undeclared functions, or make errors of harmless warnings.
_IGNORED_FLAGS = re.compile(
    r"-w|-Werror(=.*)?|-pedantic-errors|-Wno-(error=)?implicit(-function-declaration)?"
)

_CPUINFO = Path("/proc/cpuinfo")
_CPUINFO_FIELDS = {
    *("vendor_id", "cpu family", "model", "flags"),  # x86
    *("CPU implementer", "CPU architecture", "CPU variant", "CPU part", "Features"),  # ARM
    *("cpu", "isa", "uarch", "features", "facilities"),  # POWER, RISC-V, IBM Z
}
_SYSCTL_FIELDS = [
    "machdep.cpu.brand_string",
    "hw.optional",
    "machdep.cpu.features",
    "machdep.cpu.leaf7_features",
]


class Compiler(NamedTuple):
    """A C compiler with the user's flags."""

    program: tuple[str, ...]  # the words of CC before its first flag, such as `ccache gcc`
    own_flags: tuple[str, ...]  # the rest of CC
    extra_flags: tuple[str, ...]  # from `cffi_extra_compile_args`
    identity: str  # the program's files and the version that it reports

    def compile(self, c_file: Path, binary: Path) -> None:
        """Make a shared library in the folder of the source."""
        # Only the runtime's loops gain from -O3; on long generated functions it just costs time.
        level = "-O3" if "void integrate(" in c_file.read_text() else "-O2"
        targeted = any(f.startswith(("-march=", "-mcpu=")) for f in self.own_flags)
        # Not every compiler and processor has -march=native.
        for tuning in [[]] if targeted else [["-march=native"], []]:
            flags = [*self.own_flags, level, *tuning, *_FLAGS, *self.extra_flags]
            command = [*self.program, *flags, c_file.name, "-o", binary.name, "-lm"]
            try:
                result = _run(command, c_file.parent)
            except OSError as error:
                output = str(error)
                break
            if result.returncode == 0 and binary.exists():
                return
            output = f"exit status {result.returncode}\n{result.stderr[-2000:]}"
        raise RuntimeError(
            f"The C compiler '{self}' failed. Install gcc or clang, or set CC to a working one. "
            f"It reported: {output}"
        )

    def __str__(self) -> str:
        return shlex.join(self.program + self.own_flags)


def choose_compiler(jit_options: dict | None) -> Compiler:
    """The compiler that CC names, or else Python's own. Each is examined once in a process."""
    flags = (jit_options or {}).get("cffi_extra_compile_args") or ()
    return _examine(os.environ.get("CC", ""), os.environ.get("PATH"), tuple(flags))


@cache
def _examine(cc: str, path: str | None, extra_flags: tuple[str, ...]) -> Compiler:
    try:
        name, *rest = shlex.split(cc) or [_default_compiler()]
    except ValueError as error:
        raise ValueError(f"CC must be a command, such as 'gcc -g', but is {cc!r}.") from error
    program = (name, *takewhile(lambda word: not word.startswith("-"), rest))
    # A wrapper script can change while the version that it reports stays.
    files = [Path(found).resolve() for word in program if (found := shutil.which(word, path=path))]
    stamps = [(str(file), file.stat().st_size, int(file.stat().st_mtime)) for file in files]
    identity = f"{program}{stamps}{_output_of([name, *rest, '--version'])}"
    return Compiler(program, _heeded(rest[len(program) - 1 :]), _heeded(extra_flags), identity)


def _default_compiler() -> str:
    default = shlex.split(sysconfig.get_config_var("CC") or "cc")[0]
    return next((name for name in (default, "gcc", "clang") if shutil.which(name)), "cc")


def _heeded(flags: Iterable[str]) -> tuple[str, ...]:
    return tuple(flag for flag in flags if not _IGNORED_FLAGS.fullmatch(flag))


def describe_machine() -> str:
    """The system and the processor's kind, without what varies, such as its clock rate."""
    facts = {platform.machine(), platform.system(), "".join(platform.libc_ver())}
    if platform.system() == "Darwin":
        facts.add(_output_of([shutil.which("sysctl") or "/usr/sbin/sysctl", *_SYSCTL_FIELDS]))
    elif _CPUINFO.exists():
        with _CPUINFO.open(errors="replace") as lines:
            for line in lines:
                field = line.partition(":")[0].strip()
                if field in _CPUINFO_FIELDS:
                    facts.add(line.strip())
                if field == "flags":  # x86 cores all have the same, and are slow to list
                    break
    return "\n".join(sorted(facts))


def _output_of(command: list[str]) -> str:
    try:
        return _run(command).stdout
    except OSError:
        return ""


def _run(command: list[str], folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"LC_ALL": "C"},  # GCC translates its version text
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
    )
