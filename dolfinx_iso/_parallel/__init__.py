"""What ranks do together: errors and warnings, exchanges, matching, files and memory."""

from .errors import collective_errors, message_of, raise_if_any, warn
from .exchange import (
    Route,
    chunks,
    global_count,
    global_indices,
    marked_on_any_rank,
    mean_over_ranks,
    offset,
    route_to_boxes,
    shared_indices,
    sum_over_ranks,
    with_ghosts,
)
from .files import user_path, write_whole
from .matching import (
    Pairing,
    RowGroups,
    SharedEntities,
    connected_labels,
    least_per_row,
    local_components,
)
from .memory import Demand, FreeMemory, count_in_words, in_units, require_memory
