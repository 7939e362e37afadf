/* Picks as many of a rule's points as there are polynomials of its degree, with new positive
   weights that keep all their integrals (Caratheodory). Needs DIM.

   The points are taken in twice that many groups, of which half are dropped, again and again. So
   the cost is little more than evaluating the polynomials twice at each point. */

#define N (DIM + 1)

typedef struct {
  double at[DIM], weight;
} Node;

/* Monomials in coordinates in which the points spread evenly, however thin their region is. */
typedef struct {
  int size;
  const int32_t (*recursion)[2]; /* each but the first as (earlier monomial, coordinate) */
  double centre[DIM], factor[DIM][DIM];
} Basis;

static void fit_basis(Basis *basis, const Node *nodes, int64_t count) {
  double total = 0, (*l)[DIM] = memset(basis->factor, 0, sizeof basis->factor);
  memset(basis->centre, 0, sizeof basis->centre);
  for (int64_t p = 0; p < count; total += nodes[p++].weight)
    for (int a = 0; a < DIM; ++a)
      basis->centre[a] += nodes[p].weight * nodes[p].at[a];
  for (int a = 0; a < DIM; ++a)
    basis->centre[a] /= total;
  for (int64_t p = 0; p < count; ++p)
    for (int a = 0; a < DIM; ++a)
      for (int b = 0; b <= a; ++b)
        l[a][b] += 4 * nodes[p].weight / total * (nodes[p].at[a] - basis->centre[a]) *
                   (nodes[p].at[b] - basis->centre[b]);
  for (int a = 0; a < DIM; ++a) /* Cholesky, with the diagonal inverted */
    for (int b = 0; b <= a; ++b) {
      for (int c = 0; c < b; ++c)
        l[a][b] -= l[a][c] * l[b][c];
      l[a][b] = a == b ? 1 / sqrt(l[a][a] > 1e-14 ? l[a][a] : 1e-14) : l[a][b] * l[b][b];
    }
}

/* Write the weighted means of the monomials over some points. Returns their total weight. */
static double mean_of(const Basis *basis, const Node *nodes, int64_t count, double *restrict means,
                      double (*restrict work)[4]) {
  double (*restrict sums)[4] = memset(work + basis->size, 0, basis->size * sizeof *work);
  for (int64_t first = 0; first < count; first += 4) {
    double x[DIM][4];
    for (int v = 0; v < 4; ++v) {
      const Node *node = nodes + (first + v < count ? first + v : first);
      work[0][v] = first + v < count ? node->weight : 0, sums[0][v] += work[0][v];
      for (int a = 0; a < DIM; ++a) {
        double rest = node->at[a] - basis->centre[a];
        for (int b = 0; b < a; ++b)
          rest -= basis->factor[a][b] * x[b][v];
        x[a][v] = rest * basis->factor[a][a];
      }
    }
    for (int i = 1; i < basis->size; ++i) {
      const double *lower = work[basis->recursion[i][0]], *factor = x[basis->recursion[i][1]];
#pragma omp simd
      for (int v = 0; v < 4; ++v)
        sums[i][v] += work[i][v] = lower[v] * factor[v];
    }
  }
  const double weight = sums[0][0] + sums[0][1] + sums[0][2] + sums[0][3];
  for (int i = 0; i < basis->size; ++i)
    means[i] = (sums[i][0] + sums[i][1] + sums[i][2] + sums[i][3]) / weight;
  return weight;
}

/* A pivot step: write each open column in terms of column j, which replaces that of row i. */
static void exchange(int m, int groups, double *table, const int8_t *open, int i, int j) {
  const double *restrict pivot = table + j * m;
  for (int g = 0; g < groups; ++g) {
    double *restrict column = table + g * m;
    if (!open[g])
      continue;
    const double share = column[i] / pivot[i];
#pragma omp simd
    for (int r = 0; r < m; ++r)
      column[r] -= share * pivot[r];
    column[i] = share;
  }
}

/* Change the weights of columns of length m so that at most m are not zero, keeping the sum. */
static void thin_out(int m, int groups, double *table, double *weights, int *owners, int8_t *open) {
  memset(open, 1, groups);
  for (int i = 0; i < m; ++i) {
    double largest = 1e-14;
    owners[i] = -1;
    for (int g = 0; g < groups; ++g)
      if (open[g] && fabs(table[g * m + i]) > largest)
        largest = fabs(table[g * m + i]), owners[i] = g;
    if (owners[i] >= 0)
      open[owners[i]] = 0, exchange(m, groups, table, open, i, owners[i]);
  }
  for (int g = 0; g < groups; ++g) {
    if (!open[g])
      continue;
    const double *column = table + g * m;
    double moved = weights[g];
    int emptied = -1;
    for (int i = 0; i < m; ++i)
      if (owners[i] >= 0 && weights[owners[i]] + moved * column[i] < 0)
        moved = weights[owners[i]] / -column[i], emptied = i;
    for (int i = 0; i < m; ++i)
      if (owners[i] >= 0) {
        const double weight = weights[owners[i]] + moved * column[i];
        weights[owners[i]] = i == emptied || weight < 0 ? 0 : weight;
      }
    weights[g] -= moved, open[g] = 0;
    if (emptied >= 0)
      owners[emptied] = g, exchange(m, groups, table, open, emptied, g);
  }
}

/* Compress a rule in place. Returns its new size, or 0 if rounding has spoilt the integrals. */
static int64_t compress(Arena *arena, Basis *basis, Node *nodes, int64_t count) {
  const int m = basis->size;
  double *table = NEW(arena, double, 2 * m * m), *before = NEW(arena, double, 2 * m);
  double *after = NEW(arena, double, 2 * m), *exact = NEW(arena, double, m);
  double (*work)[4] = take(arena, 2 * m * sizeof *work);
  int *owners = NEW(arena, int, m);
  int8_t *open = NEW(arena, int8_t, 2 * m);
  fit_basis(basis, nodes, count);
  memset(exact, 0, m * sizeof(double));
  for (int round = 0; count > m; ++round) {
    const int groups = count < 2 * m ? count : 2 * m;
    for (int g = 0; g < groups; ++g) {
      const int64_t first = count * g / groups, end = count * (g + 1) / groups;
      before[g] = after[g] = mean_of(basis, nodes + first, end - first, table + g * m, work);
      for (int i = 0; i < m && !round; ++i)
        exact[i] += before[g] * table[g * m + i];
    }
    thin_out(m, groups, table, after, owners, open);
    int64_t kept = 0;
    for (int g = 0; g < groups; ++g)
      for (int64_t p = count * g / groups; p < count * (g + 1) / groups && after[g] > 0; ++p)
        nodes[kept] = nodes[p], nodes[kept++].weight *= after[g] / before[g];
    count = kept;
  }
  const double weight = count ? mean_of(basis, nodes, count, table, work) : 0;
  for (int i = 0; i < m && count; ++i)
    if (!(fabs(weight * table[i] - exact[i]) < 1e-12 * exact[0]))
      return 0;
  return count;
}

/* Arrays: each cell's first piece and number of pieces; the pieces' corners and measures; the sizes
   of the rule, the basis and a piece; the rule's points and weights; the recursion. Tables: the
   number of nodes of each cell, and the nodes. */
ROUTINE(compress_rules) {
  const int32_t (*ranges)[2] = arrays[0];
  const int64_t *sizes = arrays[3];
  const double (*corners)[sizes[2]][DIM] = arrays[1], *measures = arrays[2];
  const double (*points)[sizes[2]] = arrays[4], *weights = arrays[5];
  Basis basis = {sizes[1], arrays[6]};
  for (int64_t cell = 0; cell < count; ++cell, clear(arena)) {
    Node *nodes = NEW(arena, Node, ranges[cell][1] * sizes[0]);
    int64_t size = 0, negative = 0; /* a cell with a negative weight keeps its pieces */
    for (int64_t piece = ranges[cell][0]; piece < ranges[cell][0] + ranges[cell][1]; ++piece)
      for (int q = 0; q < sizes[0]; ++q) {
        Node node = {{0}, measures[piece] * weights[q]};
        for (int c = 0; c < sizes[2]; ++c)
          for (int i = 0; i < DIM; ++i)
            node.at[i] += points[q][c] * corners[piece][c][i];
        nodes[size] = node, size += node.weight > 0, negative += node.weight < 0;
      }
    size = size > basis.size && !negative ? compress(arena, &basis, nodes, size) : 0;
    *APPEND(arena, tables, int32_t) = size;
    if (size)
      memcpy(extend(arena, tables + 1, size * sizeof(Node)), nodes, size * sizeof(Node));
  }
}

/* Arrays: the seven of compress_rules, for pieces of a boundary; their normals; and each cell's
   cofactor matrix, which maps a normal into space, times the ratio of areas. Table: for each cell,
   the integrals in space of the monomials, and of these times each component of the unit normal. */
ROUTINE(boundary_moments) {
  const int32_t (*ranges)[2] = arrays[0];
  const int64_t *sizes = arrays[3];
  const double (*corners)[sizes[2]][DIM] = arrays[1], *measures = arrays[2];
  const double (*points)[sizes[2]] = arrays[4], *weights = arrays[5];
  const double (*normals)[DIM] = arrays[7], (*cofactors)[DIM][DIM] = arrays[8];
  const int32_t (*recursion)[2] = arrays[6];
  const int m = sizes[1];
  double (*restrict values)[4] = take(arena, m * sizeof *values);
  double (*restrict sums)[N][4] = take(arena, m * sizeof *sums);
  for (int64_t cell = 0; cell < count; ++cell) {
    const int64_t total = ranges[cell][1] * sizes[0];
    memset(sums, 0, m * sizeof *sums);
    for (int64_t first = 0; first < total; first += 4) {
      double x[DIM][4], factors[N][4] = {{0}};
      for (int v = 0; v < 4; ++v) {
        const int64_t p = first + v < total ? first + v : first;
        const int64_t piece = ranges[cell][0] + p / sizes[0], q = p % sizes[0];
        values[0][v] = first + v < total ? measures[piece] * weights[q] : 0;
        for (int a = 0; a < DIM; ++a) {
          x[a][v] = -1.0 / N;
          for (int c = 0; c < sizes[2]; ++c)
            x[a][v] += points[q][c] * corners[piece][c][a];
          for (int b = 0; b < DIM; ++b)
            factors[a + 1][v] += cofactors[cell][a][b] * normals[piece][b];
          factors[0][v] += factors[a + 1][v] * factors[a + 1][v];
        }
        factors[0][v] = sqrt(factors[0][v]);
      }
      for (int i = 0; i < m; ++i) {
        for (int v = 0; v < 4 && i; ++v)
          values[i][v] = values[recursion[i][0]][v] * x[recursion[i][1]][v];
        for (int a = 0; a < N; ++a)
#pragma omp simd
          for (int v = 0; v < 4; ++v)
            sums[i][a][v] += values[i][v] * factors[a][v];
      }
    }
    double *moments = extend(arena, tables, N * m * sizeof(double));
    for (int a = 0; a < N; ++a)
      for (int i = 0; i < m; ++i)
        moments[a * m + i] = sums[i][a][0] + sums[i][a][1] + sums[i][a][2] + sums[i][a][3];
  }
}
