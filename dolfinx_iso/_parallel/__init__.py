"""What ranks do together: errors and warnings, exchanges, and matching."""

from .errors import collective_errors, raise_if_any, warn
from .exchange import (
    Route,
    chunks,
    global_count,
    mean_over_ranks,
    offset,
    route_to_boxes,
    sum_over_ranks,
    with_ghosts,
)
from .files import write_whole
from .matching import (
    Pairing,
    RowGroups,
    SharedEntities,
    connected_labels,
    least_per_row,
    local_components,
)

__all__ = [
    "Pairing",
    "Route",
    "RowGroups",
    "SharedEntities",
    "chunks",
    "collective_errors",
    "connected_labels",
    "global_count",
    "least_per_row",
    "local_components",
    "mean_over_ranks",
    "offset",
    "raise_if_any",
    "route_to_boxes",
    "sum_over_ranks",
    "warn",
    "with_ghosts",
    "write_whole",
]
