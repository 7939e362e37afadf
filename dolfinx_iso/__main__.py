"""Solves a problem on a part from a file. Without a file, it checks the installation."""

import argparse
import signal
import sys

from . import __version__
from ._command.arguments import add_arguments, spelled_out
from ._command.check import check_installation
from ._command.failure import report
from ._command.part import solve_part


def _main() -> int:
    # PETSc takes it for a crash if a reader such as `head` leaves early. Other commands just end.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    parser = argparse.ArgumentParser(prog="python -m dolfinx_iso", description=__doc__)
    parser.add_argument("--version", action="version", version=__version__)
    add_arguments(parser)
    options = parser.parse_args(spelled_out(sys.argv[1:]))
    if options.file is None:
        if len(sys.argv) > 1:
            parser.error("these options need a file")
        return check_installation()
    try:
        return solve_part(options)
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        report(error)
        sys.unraisablehook = lambda _: None  # a half-built LinearProblem fails again as it dies
        return 1


if __name__ == "__main__":
    sys.exit(_main())
