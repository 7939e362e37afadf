"""scripts/with-env, in a scratch checkout, with a mock DOLFINx and no package index."""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path
from zipfile import ZipFile

import pytest
from helpers import ROOT

pytestmark = pytest.mark.serial

PYPROJECT = """
[build-system]
requires = []
build-backend = "backend"
backend-path = ["."]

[project]
name = "dolfinx_iso"
dependencies = ["numpy>=2", "toolkit>=2"]

[project.optional-dependencies]
plot = ["drawing"]
test = ["dolfinx_iso[plot]", "checker"]
impossible = ["modern"]
"""

BACKEND = """
import shutil
def build_editable(folder, *_, **__):
    name = "dolfinx_iso-1-py3-none-any.whl"
    shutil.copy(name, folder)
    return name
"""

MOCKS = {
    "dolfinx.py": "__version__ = '0.11.0'\ndefault_scalar_type = 'float64'",
    "mpi4py/__init__.py": "__version__ = '4.0'",
    "mpi4py/MPI.py": "",
    "petsc4py.py": "__version__ = '3.20'",
}


def package(name, version, *headers):
    info = f"{name}-{version}.dist-info"
    metadata = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}", *headers]
    files = {
        f"{name}.py": f"__version__ = '{version}'\ndtype = str\n",
        f"{info}/METADATA": "\n".join(metadata) + "\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    return files | {f"{info}/RECORD": "".join(f"{f},,\n" for f in [*files, f"{info}/RECORD"])}


def write_wheel(folder, name, version, *headers):
    with ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        for file, text in package(name, version, *headers).items():
            wheel.writestr(file, text)


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


class User:
    """A checkout, some wheels, and an environment with DOLFINx and an old toolkit."""

    def __init__(self, folder):
        self.checkout, self.wheels = folder / "a checkout", folder / "wheels"
        shutil.copytree(ROOT / "scripts", self.checkout / "scripts")
        write_files(self.checkout, {"pyproject.toml": PYPROJECT, "backend.py": BACKEND})
        extras = ["Provides-Extra: wheels", "Provides-Extra: plot", "Requires-Dist: toolkit"]
        extras += [
            "Provides-Extra: wheels-complex",
            'Requires-Dist: checker; extra == "wheels-complex"',
        ]
        write_wheel(self.checkout, "dolfinx_iso", "1", *extras)

        self.wheels.mkdir()
        for name, version, *needs in [
            ("numpy", "3.0"),
            ("mpi4py", "5.0"),
            ("petsc4py", "4.0"),
            ("toolkit", "2.0", "numpy>=2"),
            ("toolkit", "3.0", "numpy>=3"),
            ("drawing", "1.0", "mpi4py", "petsc4py", "spare"),
            ("spare", "2.0"),
            ("checker", "1.0"),
            ("modern", "1.0", "numpy>=3"),
        ]:
            write_wheel(self.wheels, name, version, *(f"Requires-Dist: {n}" for n in needs))

        # Some tools put the user's own environment just where the script would put its own.
        self.environment = self.checkout / ".venv"
        venv.create(self.environment, symlinks=True)
        self.site = Path(sysconfig.get_path("purelib", "venv", {"base": self.environment}))
        old = package("numpy", "2.1") | package("toolkit", "1.0") | package("spare", "1.0")
        write_files(self.site, MOCKS | old)
        if pip := find_spec("pip"):
            (self.site / "pip").symlink_to(Path(pip.origin).parent)

        self.pip_conf = folder / "pip.conf"
        self.pip_conf.write_text(f"[global]\ntarget = {self.site}\nprefix = {self.environment}\n")

        write_files(folder, {"bin/mpirun": "#!/bin/sh\n"})
        (folder / "bin/mpirun").chmod(0o755)
        self.variables = {
            "PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", ""),
            "HOME": str(folder / "home"),
            "CC": sys.executable,  # it is only looked for
            "PYTHON": str(self.environment / "bin" / "python"),
            "PYTHONDONTWRITEBYTECODE": "1",
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": self.wheels.as_uri(),
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }

    def snapshot(self):
        files = [path for path in self.environment.rglob("*") if not path.is_symlink()]
        return {path: path.is_file() and path.read_bytes() for path in files}

    def versions(self, extra, modules, nested=False, **variables):
        """What a command finds, and the script's own lines. The environment must not change."""
        before = self.snapshot()
        script = [self.checkout / "scripts" / "with-env", extra] * (1 + nested)
        code = f"for name in {modules.split()}: print(__import__(name).__version__)"
        result = subprocess.run(
            [*script, "python", "-c", code],
            env=self.variables | variables,
            cwd=self.wheels,
            capture_output=True,
            text=True,
        )
        assert self.snapshot() == before and all(p.is_file() for p in self.wheels.iterdir())
        lines = [line for line in result.stderr.splitlines() if "Python's headers" not in line]
        return None if result.returncode else " ".join(result.stdout.split()), lines


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


@pytest.mark.long
def test_the_overlay_hides_what_is_too_old_and_keeps_what_dolfinx_needs(user):
    modules, expected = "toolkit drawing spare numpy mpi4py petsc4py", "2.0 1.0 1.0 2.1 4.0 3.20"
    settings = {"PIP_CONFIG_FILE": user.pip_conf, "PIP_USER": "1", "PIP_FORCE_REINSTALL": "1"}
    found, lines = user.versions("plot", modules, **settings)
    assert found == expected and lines == ["Setting up .venv-overlay, once ..."]
    assert user.versions("test", f"{modules} checker")[0] == f"{expected} 1.0"
    added = sorted(path.name for path in user.checkout.glob(".venv-overlay/*/*/*.py"))
    assert added == ["checker.py", "drawing.py", "toolkit.py"]

    shutil.rmtree(user.wheels)
    user.wheels.mkdir()
    assert user.versions("plot", modules, nested=True) == (expected, [])


@pytest.mark.long
def test_the_overlay_follows_the_environment_and_needs_no_pip_in_it(user):
    assert user.versions("plot", "spare")[0] == "1.0"
    shutil.rmtree(user.site / "spare-1.0.dist-info")
    (user.site / "spare.py").unlink()
    if find_spec("ensurepip"):
        (user.site / "pip").unlink(missing_ok=True)
    assert user.versions("plot", "spare toolkit")[0] == "2.0 2.0"


def test_a_need_for_another_numpy_is_an_error_that_shows_the_log(user):
    found, lines = user.versions("impossible", "numpy")
    assert found is None and any("ResolutionImpossible" in line for line in lines)
    assert "needs to keep numpy==2.1" in lines[-1] and "PYTHON" in lines[-1]
    assert not list(user.checkout.glob(".venv-overlay/*/*"))


@pytest.mark.long
def test_wheels_go_beside_a_venv_of_the_users(user):
    pytest.importorskip("ensurepip")
    write_files(user.site, {"dolfinx.py": MOCKS["dolfinx.py"].replace("0.11", "0.9")})
    found, lines = user.versions("plot", "toolkit", PIP_FIND_LINKS="")
    assert found is None and any("No matching distribution" in line for line in lines)
    assert "could not install DOLFINx from wheels" in lines[-1]

    found, (line,) = user.versions("plot", "toolkit", PIP_CONFIG_FILE=user.pip_conf)
    assert found == "3.0" and ".venv-wheels" in line and "DOLFINx 0.9.0" in line
    assert user.versions("plot", "toolkit", nested=True) == ("3.0", [])


@pytest.mark.long
def test_complex_scalars_come_from_wheels_unless_the_user_has_them(user):
    pytest.importorskip("ensurepip")
    found, (line,) = user.versions("plot", "toolkit checker", SCALAR="complex")
    assert found == "3.0 1.0" and ".venv-complex" in line and "0.11.0 float64" in line
    write_files(user.site, {"dolfinx.py": MOCKS["dolfinx.py"].replace("float64", "complex128")})
    for scalar in ("complex", ""):
        assert user.versions("plot", "toolkit numpy", SCALAR=scalar)[0] == "2.0 2.1"
    found, (line,) = user.versions("plot", "toolkit", SCALAR="single")
    assert found is None and "real or complex" in line


def test_the_overlay_reads_each_extra_of_this_project():
    overlay = runpy.run_path(str(ROOT / "scripts" / "overlay.py"))
    extras = overlay["PROJECT"]["optional-dependencies"]
    found = {extra: set(overlay["requirements"](extra)) for extra in extras}
    assert {*extras["files"], *extras["plot"], "pytest"} <= found["test"] < found["dev"]
    assert not any("dolfinx_iso" in line for lines in found.values() for line in lines)
