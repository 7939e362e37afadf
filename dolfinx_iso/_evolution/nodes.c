/* Loops over the cells of a Lagrange space. Follows triangles.h and lanes.h. */

/* The first arrays of each routine: the sizes, and each cell's dofs. */
typedef struct {
  int64_t in_cell, in_all; /* nodes */
  int64_t width;           /* the values at each node, or the rows of a matrix */
} Counts;

#define COUNTS (*(const Counts *)arrays[0])
#define DOFS(cell) ((const int32_t *)arrays[1] + (cell) * n.in_cell)

/* Arrays 2 to 4: the nodes' barycentric coordinates, the mesh's points, and those of each cell.
   Tables: the cells' corners, their longest edges, and the nodes' places, or NaN. */
ROUTINE(place_nodes) {
  const Counts n = COUNTS;
  const double(*weights)[DIM + 1] = arrays[2], (*points)[3] = arrays[3];
  const int32_t(*vertices)[DIM + 1] = arrays[4];
  Place(*corners)[DIM + 1] = sized(arena, tables, count * sizeof(*corners));
  double *sizes = sized(arena, tables + 1, count * sizeof(double));
  Place *x = sized(arena, tables + 2, n.in_all * sizeof(Place));
  for (int64_t node = 0; node < n.in_all; ++node)
    EACH(a, DIM) x[node].at[a] = NAN;
  for (int64_t cell = 0; cell < count; ++cell) {
    Place own[DIM + 1];
    double longest = 0;
    EACH(c, DIM + 1) {
      EACH(a, DIM) corners[cell][c].at[a] = own[c].at[a] = points[vertices[cell][c]][a];
      EACH(other, c) {
        const Place edge = minus(own[c], own[other]);
        const double square = dot(edge.at, edge.at);
        longest = square > longest ? square : longest;
      }
    }
    sizes[cell] = sqrt(longest);
    for (int i = 0; i < n.in_cell; ++i)
      EACH(a, DIM) {
        double sum = 0;
        EACH(c, DIM + 1) sum += weights[i][c] * own[c].at[a];
        x[DOFS(cell)[i]].at[a] = sum;
      }
  }
}

/* Arrays 2 and 3: a matrix, and nodal values. Tables: for each cell, the least and the largest
   entry in the product of the matrix with its values. */
ROUTINE(ranges_in_cells) {
  const Counts n = COUNTS;
  const double *matrix = arrays[2], *values = arrays[3];
  double *lows = sized(arena, tables, count * sizeof(double));
  double *highs = sized(arena, tables + 1, count * sizeof(double));
  vec *local = NEW_ALIGNED(arena, vec, n.in_cell);
  for (int64_t first = 0; first < count; first += LANES) {
    for (int lane = 0; lane < LANES; ++lane)
      for (int i = 0; i < n.in_cell; ++i)
        local[i][lane] = values[DOFS(item_in(first, lane, count))[i]];
    vec low = all(INFINITY), high = -low;
    for (int row = 0; row < n.width; ++row) {
      vec sum = {0};
      for (int i = 0; i < n.in_cell; ++i)
        sum += matrix[row * n.in_cell + i] * local[i];
      low = lesser(low, sum), high = greater(high, sum);
    }
    for (int lane = 0; lane < LANES && first + lane < count; ++lane)
      lows[first + lane] = low[lane], highs[first + lane] = high[lane];
  }
}

/* Array 2: a vector at each node of each cell. Table: their sum at each node, and their number. */
ROUTINE(sum_at_nodes) {
  const Counts n = COUNTS;
  const Place *vectors = arrays[2];
  const int64_t bytes = n.in_all * (DIM + 1) * sizeof(double);
  double(*sums)[DIM + 1] = sized(arena, tables, bytes);
  memset(sums, 0, bytes);
  for (int64_t i = 0; i < count * n.in_cell; ++i)
    EACH(a, DIM + 1) sums[DOFS(0)[i]][a] += a < DIM ? vectors[i].at[a] : 1;
}

/* Arrays 2 to 4: the nodes' barycentric coordinates, a reach for each cell, and a row of values for
   each node, which starts with a distance. A cell with no vertex within its reach gets linear
   values at its other nodes. Table: whether each node is in one of the other cells. */
ROUTINE(fill_from_vertices) {
  const Counts n = COUNTS;
  const double(*weights)[DIM + 1] = arrays[2], *reaches = arrays[3];
  double *values = arrays[4];
  char *is_close = memset(sized(arena, tables, n.in_all), 0, n.in_all);
  for (int64_t cell = 0; cell < count; ++cell) {
    const int32_t *dofs = DOFS(cell);
    int close = 0;
    EACH(c, DIM + 1) close |= values[dofs[c] * n.width] < reaches[cell];
    for (int i = DIM + 1; i < n.in_cell; ++i) {
      is_close[dofs[i]] |= close;
      for (int w = 0; !close && w < n.width; ++w) {
        double sum = 0;
        EACH(c, DIM + 1) sum += weights[i][c] * values[dofs[c] * n.width + w];
        values[dofs[i] * n.width + w] = sum;
      }
    }
  }
}
