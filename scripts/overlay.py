"""Usage: overlay.py EXTRA. Adds what this Python lacks for an extra, in .venv-overlay.

Prints the name of its folder there. Each installation is a new layer in that folder, which hides
the older layers and the environment. pip only ever plans in the environment, and writes to an
empty folder, so it has nothing to uninstall.
"""

import json
import os
import shlex
import subprocess
import sys
import tomllib
from hashlib import sha256
from importlib import import_module
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).absolute().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

# DOLFINx is compiled against these, so a second copy would break it.
BOUND = ("numpy", "mpi4py", "petsc4py", "slepc4py")

# With any of these on in the user's settings, pip would not count what is installed.
PIP_SETTINGS = {"PIP_UPGRADE": "0", "PIP_FORCE_REINSTALL": "0", "PIP_IGNORE_INSTALLED": "0"}


def requirements(extra: str) -> list[str]:
    """Those of an extra, and of the extras that it includes."""
    result = []
    for line in PROJECT["optional-dependencies"][extra]:
        included = line.removeprefix(f"{PROJECT['name']}[")
        if included == line:
            result.append(line)
        else:
            result += chain(*map(requirements, included.removesuffix("]").split(",")))
    return result


def installed() -> list[str]:
    """The names and versions of the environment's packages."""
    return [
        info.name
        for folder in dict.fromkeys(map(Path, sys.path))
        if folder != ROOT
        for info in sorted(folder.glob("*.*-info"))
    ]


def digest(*facts: object) -> str:
    """A short name for the facts."""
    return sha256(repr(facts).encode()).hexdigest()[:12]


def pip_command() -> list[str]:
    """The environment's pip, or else the one that comes with Python."""
    if find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    if (spec := find_spec("ensurepip")) and spec.origin:
        for wheel in Path(spec.origin).parent.glob("_bundled/pip-*.whl"):
            return [sys.executable, str(wheel / "pip")]
    sys.exit(f"error: {sys.executable} has no pip. Install it (apt install python3-pip).")


def pip_install(arguments: list, path: list[Path], failure: str) -> None:
    """Run pip with more folders on its path. Its output is shown only if it fails."""
    folders = filter(None, [*map(str, path), os.environ.get("PYTHONPATH")])
    result = subprocess.run(
        # The empty options override pip's configuration files.
        [*pip_command(), "install", "--no-user", "--prefix=", "--target=", *arguments],
        env=os.environ | PIP_SETTINGS | {"PYTHONPATH": os.pathsep.join(folders)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )
    if result.returncode:
        sys.exit(f"{result.stdout}error: {failure}")


def add_layer(overlay: Path, wanted: list[str], bound: dict[str, str]) -> None:
    """Install the packages that are missing or too old, if there are any."""
    layers = sorted(overlay.glob("layer-*"), reverse=True)
    pins = [f"{name}=={version}" for name, version in bound.items()]
    failure = (
        f"pip could not add {', '.join(wanted)} to {sys.executable}, whose DOLFINx needs to keep "
        f"{', '.join(pins)}. If those are too old, update that environment, or set PYTHON to a "
        "Python without DOLFINx, which then comes from wheels."
    )
    with TemporaryDirectory(dir=overlay) as name:
        scratch = Path(name)
        # Builds from source often leave no metadata, and pip would take them to be missing.
        for package, version in bound.items():
            info = scratch / f"{package}-{version}.dist-info"
            info.mkdir()
            (info / "METADATA").write_text(
                f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n"
            )
        report, layer = scratch / "report.json", scratch / "layer"
        pip_install(["--dry-run", "--report", report, *pins, *wanted], [scratch, *layers], failure)
        plan = [item["metadata"] for item in json.loads(report.read_bytes())["install"]]
        if missing := [f"{p['name']}=={p['version']}" for p in plan if p["name"] not in bound]:
            pip_install(["--no-deps", "--target", layer, *missing], [], failure)
            layer.rename(overlay / f"layer-{len(layers):04}-{scratch.name}")


def write_launcher(overlay: Path) -> None:
    """Let `python` be this Python, whose own name may be another."""
    (overlay / "bin").mkdir(exist_ok=True)
    draft = overlay / f"python-{os.getpid()}"
    draft.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    draft.chmod(0o755)
    draft.replace(overlay / "bin" / "python")


def main(extra: str) -> None:
    """Set up, unless that is done for these requirements and this state of the environment."""
    wanted = [*PROJECT["dependencies"], *requirements(extra)]
    bound = {name: import_module(name).__version__ for name in BOUND if find_spec(name)}
    overlay = ROOT / ".venv-overlay" / digest(sys.executable, sys.version, bound)
    stamp = overlay / f"installed-{digest(wanted, installed())}"
    if not stamp.exists():
        print("Setting up .venv-overlay, once ...", file=sys.stderr, flush=True)
        overlay.mkdir(parents=True, exist_ok=True)
        add_layer(overlay, wanted, bound)
        write_launcher(overlay)
        stamp.touch()
    print(overlay.name)


if __name__ == "__main__":
    main(sys.argv[1])
