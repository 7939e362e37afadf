"""Prints what the package and one of its extras require, a line each."""

import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def requirements(extra: str) -> list[str]:
    """Those of an extra, and of the extras that it includes."""
    result = []
    for line in PROJECT["optional-dependencies"][extra]:
        included = line.removeprefix(f"{PROJECT['name']}[")
        result += [line] if included == line else requirements(included.removesuffix("]"))
    return result


print(*PROJECT["dependencies"], *requirements(sys.argv[1]), sep="\n")
