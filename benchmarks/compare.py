"""Measures dolfinx_iso, alone and beside other packages, and prints the tables of the manual.

The tables are in Markdown, for docs/performance.md. On first use, ngsxfem is installed into
.venv-ngsxfem, mlhp into .venv-mlhp, and TauFactor with PyTorch into .venv-taufactor. All sections
together take about 100 minutes. The sections "scaling" and "large_files" need 10 GB of memory, and
"large_scans" needs 18 GB.
"""

import argparse

from baselines import baselines
from cad_section import cad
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
from real_parts import real
from runner import Runner
from scan_sections import large_scans, pores, scans
from solver_sections import iterations, scaling
from tables import show
from verified_sections import positions, verified

SECTIONS = {
    f.__name__: f
    for f in (
        *(speed, derivative, tiny, moving, accuracy, cores, best, baselines, iterations, scaling),
        *(compilation, primitives, files, large_files, balance, steps, evolving, evolving_steps),
        *(scalars, cad, real, verified, positions, scans, large_scans, pores),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="sections:\n" + "\n".join(f"  {name:16}{f.__doc__}" for name, f in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", help="any of those below; by default all")
    parser.add_argument(
        "--rounds",
        type=int,
        default=3,
        help="runs to take the median of, in the sections that compare with other packages",
    )
    parser.add_argument(
        "--native", action="store_true", help="let ngsxfem compile to machine code, untimed"
    )
    parser.add_argument(
        "--file",
        action="append",
        default=[],
        help="a surface file to add to the section files, and if it is STEP, to cad and real",
    )
    parser.add_argument(
        "--against",
        metavar="COMMIT",
        help="an earlier commit to measure too, in the sections baselines and scans",
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    with Runner(options.rounds, options.native, options.file, options.against) as runner:
        for name in options.sections or SECTIONS:
            print(f"\n## {name}", flush=True)
            show(SECTIONS[name](runner))
