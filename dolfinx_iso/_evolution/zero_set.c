/* Flat facets of a zero set, on a subdivision of each cell. Follows triangles.h and lanes.h. */

/* By the number of negative corners, which come first: the edges that each facet has corners on. */
static const struct {
  int count, edges[2][DIM][2];
} FACETS[DIM + 2] = {
#if DIM == 2
    [1] = {1, {{{0, 1}, {0, 2}}}},
    [2] = {1, {{{0, 2}, {1, 2}}}},
#else
    [1] = {1, {{{0, 1}, {0, 2}, {0, 3}}}},
    [2] = {2, {{{0, 2}, {0, 3}, {1, 3}}, {{0, 2}, {1, 2}, {1, 3}}}},
    [3] = {1, {{{0, 3}, {1, 3}, {2, 3}}}},
#endif
};

/* Arrays: the numbers of points and of simplices in the subdivision; those points and simplices;
   and each cell's corners and values at the points. Tables: each facet's cell, and its corners in
   reference and in physical coordinates. */
ROUTINE(facets_of_zeros) {
  const int64_t *sizes = arrays[0], (*simplices)[DIM + 1] = arrays[2];
  const Place *points = arrays[1], (*corners)[DIM + 1] = arrays[3];
  for (int64_t cell = 0; cell < count; ++cell) {
    const double *values = (const double *)arrays[4] + cell * sizes[0];
    for (int64_t s = 0; s < sizes[1]; ++s) {
      int negatives = 0, order[DIM + 1];
      EACH(c, DIM + 1) negatives += values[simplices[s][c]] < 0;
      int next[2] = {negatives, 0};
      EACH(c, DIM + 1) order[next[values[simplices[s][c]] < 0]++] = simplices[s][c];
      for (int f = 0; f < FACETS[negatives].count; ++f) {
        *APPEND(arena, tables, int64_t) = cell;
        Place *local = APPEND(arena, tables + 1, Triangle)->corners;
        Place *x = APPEND(arena, tables + 2, Triangle)->corners;
        for (int c = 0; c < DIM; ++c) {
          const int *edge = FACETS[negatives].edges[f][c];
          const int from = order[edge[0]], to = order[edge[1]];
          const double share = values[from] / (values[from] - values[to]);
          x[c] = corners[cell][0];
          EACH(j, DIM) {
            local[c].at[j] = points[from].at[j] + share * (points[to].at[j] - points[from].at[j]);
            EACH(a, DIM)
              x[c].at[a] += local[c].at[j] * (corners[cell][j + 1].at[a] - corners[cell][0].at[a]);
          }
        }
      }
    }
  }
}
