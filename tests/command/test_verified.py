"""The command's stated errors, on STEP files of problems with published answers."""

import pytest

pytest.importorskip("OCP")
import verified_parts

pytestmark = pytest.mark.serial


@pytest.mark.long
@pytest.mark.parametrize("name", verified_parts.CASES)
def test_the_accuracy_is_reached(name, tmp_path):
    found, error = verified_parts.solve(verified_parts.CASES[name](), tmp_path, "--accuracy 0.01")
    assert found["accuracy_reached"] and abs(error) < (0.005 if name == "fv32" else 0.01)


def test_a_cavity_that_the_mesh_ignores_is_not_called_accurate(tmp_path):
    found, error = verified_parts.solve(verified_parts.cavity(), tmp_path, "--h 10")
    assert error < -0.4 and "too coarse" in found["warnings"][0]
    assert found["errors"]["max_principal_stress"] > 1 / (1 + error) - 1
