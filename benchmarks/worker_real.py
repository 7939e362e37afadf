"""Runs the command on a problem of `real_parts.py`, and prints the figures of each round."""

import json
import sys
import time
from contextlib import redirect_stdout, suppress
from io import StringIO
from runpy import run_module
from tempfile import TemporaryDirectory

from cases import peak_memory
from real_parts import ACCURACY, DENSITY, FIGURES, POISSON, YOUNG


class Enough(BaseException):
    """Ends the command early."""


class Rounds(StringIO):
    """Reads the command's table as it is printed, and stops the command after its last row."""

    def __init__(self, job: dict) -> None:
        super().__init__()
        self.found: list[dict] = []
        self._job, self._start, self._is_in_table = job, time.process_time(), False

    def write(self, text: str) -> int:
        """Take a line of the output."""
        words, job = text.replace("no limit", "nan").replace(",", "").split(), self._job
        self._is_in_table |= words[:1] == ["round"]
        if not self._is_in_table or not words or words[0] in ("round", "warning:", "iteration"):
            return len(text)
        if not words[0].isdigit():
            raise Enough
        run = dict(zip(FIGURES[job["problem"]], map(float, words[4:]), strict=False))
        if "compliance" in run:
            run["compliance"] *= job["millimetres"]
        run |= {"unknowns": int(words[3]), "memory": peak_memory()}
        self.found.append(run | {"seconds": time.process_time() - self._start})
        # A second round shows that the first was not within the accuracy by luck.
        errors = [
            abs(r[n] / true - 1) for r in self.found[-2:] for n, true in job["truths"].items()
        ]
        is_confirmed = len(self.found) > 1 and bool(errors) and all(e <= ACCURACY for e in errors)
        if is_confirmed or self.found[-1]["seconds"] > job["patience"]:
            raise Enough
        return len(text)


def flags(job: dict) -> list[str]:
    """The command line of a job, whatever its file's unit of length."""
    words = f"--young {YOUNG}MPa --poisson {POISSON} --density {DENSITY * 1e12}kg/m3"
    words += f" --accuracy {job['accuracy']}"
    if job["problem"] == "modes":
        return [job["file"], *f"{words} --problem modes --modes 1".split()]
    unit = job["millimetres"]
    at = {role: "@" + ",".join(str(x / unit) for x in p) for role, p in job["points"].items()}
    words += f" --problem elasticity --fix {at['fix']} --watch {at.get('watch', at['fix'])}"
    return [job["file"], *words.split(), "--force", at["load"], *map(str, job["force"])]


def rounds_of(job: dict) -> list[dict]:
    """Run the command in this process."""
    rounds = Rounds(job)
    with TemporaryDirectory() as folder, redirect_stdout(rounds), suppress(Enough):
        sys.argv = ["dolfinx_iso", *flags(job), "--output", folder]
        run_module("dolfinx_iso", run_name="__main__")
    return rounds.found


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    rounds_of(job | {"patience": 0})  # warms the caches
    print(json.dumps(rounds_of(job)))
