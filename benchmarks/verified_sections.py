"""The sections that hold the command's --accuracy against published answers."""

from pathlib import Path
from tempfile import TemporaryDirectory

from runner import Runner
from scipy.spatial.transform import Rotation
from tables import Report, Table, thousands

ACCURACY, POSITIONS = 0.01, 20
COLUMNS = ["true error", "stated error", "rounds", "degree", "unknowns (1000)", "time (s)"]


def verified(_: Runner) -> Report:
    """The command with --accuracy, on STEP files of problems with known answers."""
    from verified_parts import CASES

    yield Table(
        f"The command runs with `--accuracy {ACCURACY}` and no mesh option. The stated error is "
        "the largest among all its figures, and the time is that of all rounds, on one core.",
        ["part", *COLUMNS],
    )
    for name, create in CASES.items():
        yield [name, *_measure(create())[2]]


def positions(_: Runner) -> Report:
    """Whether the stated accuracy holds, wherever the shaft lies in the mesh."""
    from verified_parts import shaft

    yield Table("The shaft is turned at random.", ["position", *COLUMNS])
    within_stated, within_accuracy = 0, 0
    for number in range(1, POSITIONS + 1):
        error, found, row = _measure(shaft(Rotation.random(random_state=number)))
        within_stated += abs(error) <= found["errors"]["max_principal_stress"]
        within_accuracy += abs(error) <= ACCURACY
        yield [number, *row]
    yield (
        f"Of {POSITIONS} positions, **{within_accuracy}** are within the accuracy, and "
        f"**{within_stated}** within the error that is printed beside the stress."
    )


def _measure(case: tuple) -> tuple[float, dict, list]:
    from verified_parts import solve

    with TemporaryDirectory() as folder:
        found, error = solve(case, Path(folder), f"--accuracy {ACCURACY}")
    seconds = sum(each["seconds"] for each in found["rounds"])
    sizes = [len(found["rounds"]), found["degree"], thousands(found["unknowns"]), f"{seconds:.0f}"]
    return error, found, [f"{error:+.2%}", f"{found['error_estimate']:.2%}", *sizes]
