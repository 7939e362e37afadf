"""The rules of docs/contributing.md that can be read off the source."""

import ast
import re
from collections import Counter

import pytest
from helpers import ROOT

MAP = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8").split("## The rooms")[1]
ROOMS = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", MAP.split("##")[0], re.M)))
PACKAGE = ROOT / "dolfinx_iso"

pytestmark = pytest.mark.serial


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind)]


def imports(path):
    return nodes(path, ast.ImportFrom)


def room(node):
    return (node.module or node.names[0].name).split(".")[0]


def test_each_room_imports_only_from_those_before_it():
    for path in PACKAGE.glob("*/**/*.py"):
        own, *deeper = path.relative_to(PACKAGE).parts
        used = {room(node) for node in imports(path) if node.level == len(deeper) + 1}
        assert used <= set(ROOMS[: ROOMS.index(own)]), path


def test_demos_and_benchmarks_use_public_names_only():
    for path in [*ROOT.glob("demos/*.py"), *ROOT.glob("benchmarks/*.py")]:
        assert not [node.module for node in imports(path) if "._" in node.module], path


def test_only_the_adapter_uses_private_names_of_other_packages():
    paths = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "_adapter"]
    ours = {"_replace", "_make"}  # of named tuples
    for path in PACKAGE.rglob("*.py"):
        ours |= {n.attr for n in nodes(path, ast.Attribute) if isinstance(n.ctx, ast.Store)}
        ours |= {n.id for n in nodes(path, ast.Name) if isinstance(n.ctx, ast.Store)}
        ours |= {n.name for n in nodes(path, ast.FunctionDef)}
    for path in paths:
        used = {n.attr for n in nodes(path, ast.Attribute) if re.match(r"_[^_]", n.attr)}
        assert used <= ours, path
        assert not re.search(r"\bcpp\b|_cpp_object|ufl_cargo|import ctypes", path.read_text()), path


def test_nothing_searches_through_the_garbage_collector():
    for path in PACKAGE.rglob("*.py"):
        assert not re.search(r"get_(referrers|referents|objects)", path.read_text()), path


def test_no_two_classes_have_the_same_name():
    names = [c.name.lstrip("_") for p in PACKAGE.rglob("*.py") for c in nodes(p, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []


def test_the_manual_names_files_that_exist():
    for page in ROOT.glob("docs/*.md"):
        for name in re.findall(r"`(_\w+/[\w./]*)`", page.read_text(encoding="utf-8")):
            assert (PACKAGE / name).exists(), (page, name)
