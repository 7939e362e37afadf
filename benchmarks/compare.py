"""Measures dolfinx_iso, beside other packages where they compare, and prints Markdown tables.

ngsxfem is installed into .venv-ngsxfem, and mlhp into .venv-mlhp. All sections together take about
45 minutes, and the section "scaling" needs 10 GB of memory.
"""

import argparse

from baselines import baselines
from own_sections import (
    balance,
    best,
    compilation,
    cores,
    evolving,
    evolving_steps,
    files,
    large_files,
    primitives,
    scalars,
    steps,
)
from peer_sections import accuracy, derivative, moving, speed, tiny
from runner import Runner
from solver_sections import iterations, scaling

SECTIONS = {
    f.__name__: f
    for f in (
        *(speed, derivative, tiny, moving, accuracy, cores, best, baselines, iterations, scaling),
        *(compilation, primitives, files, large_files, balance, steps, evolving, evolving_steps),
        scalars,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3, help="runs to take the median of")
    parser.add_argument(
        "--native", action="store_true", help="let ngsxfem compile to machine code, off the clock"
    )
    parser.add_argument("--file", action="append", default=[], help="one more surface for files")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    with Runner(options.rounds, options.native, options.file) as runner:
        for name in options.sections or SECTIONS:
            print(f"\n{SECTIONS[name].__doc__}\n")
            for number, row in enumerate(SECTIONS[name](runner)):
                print("| " + " | ".join(map(str, row)) + " |", flush=True)
                if number == 0:
                    print("|---" * len(row) + "|")
