"""Warnings about the files that users bring."""

import warnings
from pathlib import Path


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line that asked for the shape. Each rank warns by itself."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))
