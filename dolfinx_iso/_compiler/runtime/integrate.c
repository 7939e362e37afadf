/* Integrates one term over the pieces of one cell or facet.

   Needs DIM, LANES, BATCH and the layout of the uniform values, all from layout.py. */

/* The parts of the kernel's work array that follow the monomials. */
typedef struct {
  vec *inputs, *factors, *bases, *weighted;
  vec *normals; /* at the points, on the reference cell of side 0 */
  double *modes, *product, *uniform;
} Work;

static Work divide_work(const Kernel *k) {
  Work work;
  work.normals = monomials_of(k, 4, 0);
  work.inputs = work.normals + DIM * BATCH;
  work.factors = work.inputs + (1 + k->num_fields) * BATCH;
  work.bases = work.factors + k->num_factors * BATCH;
  work.weighted = work.bases + k->num_bases * k->max_rows * BATCH;
  work.product = (double *)(work.weighted + k->max_products * k->max_rows * BATCH);
  work.modes = work.product + k->max_rows * k->max_rows;
  work.uniform = work.modes + k->num_fields * k->max_monomials;
  return work;
}

/* The size of the kernel's work array, in doubles. */
int64_t work_size(const Kernel *k) {
  return divide_work(k).uniform - k->work + CONSTANTS + k->num_constants;
}

static void load_uniform(const Term *t, const Cell *cells, const int *facets, const double *c,
                         double *uniform) {
  for (int s = 0; s < t->kernel->sides; ++s) {
    double *side = uniform + s * PER_SIDE;
    side[FACET] = facets ? facets[s] : 0;
    for (int a = 0; a < DIM; ++a) {
      side[ORIGIN + a] = cells[s].origin[a];
      side[NORMAL + a] = cells[s].normal[a];
      for (int j = 0; j < DIM; ++j)
        side[EDGES + j * DIM + a] = cells[s].nodes[a][1 + j];
    }
  }
  for (int i = 0; i < t->kernel->num_constants; ++i)
    uniform[CONSTANTS + i] = c[t->constant_offsets[i]];
}

/* A += test^T (factors * trial), for one block of the element matrix, over the batch. */
static void add_matrix_block(const Kernel *k, const Block *b, const Work *work, int nv, double *A) {
  const int cols = padded(b->cols), size = k->max_rows * BATCH;
  const vec *left[k->max_products];
  int n = 0;
  for (int p = 0; p < b->num_products; ++p) {
    const int *product = b->products + 3 * p;
    const int fresh = p == 0 || product[0] != product[-3];
    if (fresh)
      left[n++] = work->bases + product[0] * size;
    const vec *trial = work->bases + product[1] * size;
    const vec *factor = work->factors + product[2] * BATCH;
    vec *restrict weighted = work->weighted + (n - 1) * cols * BATCH;
    for (int v = 0; v < nv; ++v)
      if (fresh)
        for (int j = 0; j < cols; ++j)
          weighted[j * BATCH + v] = factor[v] * trial[j * BATCH + v];
      else
        for (int j = 0; j < cols; ++j)
          weighted[j * BATCH + v] += factor[v] * trial[j * BATCH + v];
  }
  multiply(n, left, work->weighted, b->rows, cols, nv, b->symmetric, work->product);
  for (const int *copy = b->copies; copy < b->copies + 3 * b->num_copies; copy += 3)
    for (int i = 0; i < b->rows; ++i) {
      double *restrict row = A + copy[0] + i * copy[1];
      const double *product = work->product + i * cols;
      const int n = b->cols, stride = copy[2];
      if (stride == 1)
        for (int j = 0; j < n; ++j)
          row[j] += product[j];
      else
        for (int j = 0; j < n; ++j)
          row[j * stride] += product[j];
    }
}

static void add_vector_block(const Kernel *k, const Block *b, const Work *work, int nv, double *A) {
  for (int i = 0; i < b->rows; ++i) {
    vec sum = splat(0);
    for (const int *p = b->products; p < b->products + 3 * b->num_products; p += 3)
      for (int v = 0; v < nv; ++v)
        sum += work->bases[(p[0] * k->max_rows + i) * BATCH + v] * work->factors[p[2] * BATCH + v];
    for (const int *copy = b->copies; copy < b->copies + 3 * b->num_copies; copy += 3)
      A[copy[0] + i * copy[1]] += lane_sum(sum);
  }
}

/* Put the rule on the pieces, from point `start` on. Spare lanes repeat the last point. */
static void place_points(const Term *t, const Rule *rule, int first_piece, int64_t start, int n,
                         double *restrict coordinates, double *restrict weights,
                         double *restrict normals) {
  int64_t piece = first_piece + start / rule->size;
  int q = start % rule->size;
  for (int l = 0; l < padded(n); ++l) {
    const double *vertices = t->vertices + piece * t->corners * DIM;
    double point[DIM] = {0}, sum = 0;
    for (int j = 0; j < t->corners; ++j)
      for (int a = 0; a < DIM; ++a)
        point[a] += rule->points[q * t->corners + j] * vertices[j * DIM + a];
    for (int a = 0; a < DIM; ++a)
      sum += coordinates[(1 + a) * BATCH * LANES + l] = point[a];
    coordinates[l] = 1 - sum; /* the bases are polynomials in barycentric coordinates */
    for (int a = 0; a < DIM && t->normals; ++a)
      normals[a * BATCH * LANES + l] = t->normals[piece * DIM + a];
    weights[l] = l < n ? rule->weights[q] * t->measures[piece] : 0;
    if (l + 1 < n && ++q == rule->size)
      q = 0, ++piece;
  }
}

static void evaluate_factors(const Kernel *k, const Cell *cells, const Work *work, int nv) {
  for (int f = 0; f < k->num_fields; ++f) {
    const Field *field = k->fields + f;
    if (field->axis >= 2 * DIM) {
      const vec *normal = work->normals + (field->axis - 2 * DIM) * BATCH;
      memcpy(work->inputs + (1 + f) * BATCH, normal, nv * sizeof(vec));
      continue;
    }
    const Table *table = field->table + cells[field->frame / 2].curved;
    const vec *monomials = monomials_of(k, field->frame, field->order);
    for (int v = 0; v < nv; ++v)
      evaluate(table, 1, work->modes + f * k->max_monomials, 0, monomials + v,
               work->inputs + (1 + f) * BATCH + v);
  }
  k->pointwise(nv, work->uniform, (double *)work->inputs, (double *)work->factors);
}

static void accumulate(const Kernel *k, const Work *work, int nv, int tabulated, double *A) {
  for (int i = 0; i < k->num_bases && !tabulated; ++i)
    tabulate(&k->bases[i].table, monomials_of(k, k->bases[i].frame, k->bases[i].order), nv,
             work->bases + i * k->max_rows * BATCH);
  for (int i = 0; i < k->num_blocks; ++i)
    (k->rank == 2 ? add_matrix_block : add_vector_block)(k, k->blocks + i, work, nv, A);
  if (k->rank == 0)
    for (int part = 0; part < k->num_factors; ++part)
      for (int v = 0; v < nv; ++v)
        A[part] += lane_sum(work->factors[part * BATCH + v]);
}

/* Whether the last call's points and bases still hold, as whole cells all share one piece. */
static int still_placed(const Term *t, const Rule *rule, int first, int count) {
  const Kernel *k = t->kernel;
  const int repeats = count == 1 && rule->size <= BATCH * LANES && k->sides == 1 && !k->orders &&
                      !k->monomials[1];
  const int64_t now[3] = {repeats ? t->number : 0, rule - t->rules, first};
  const int same = repeats && !memcmp(k->placed, now, sizeof now);
  memcpy(k->placed, now, sizeof now);
  return same;
}

/* Add the integral over some pieces to A, or write their points' `values` if set. */
static void integrate_pieces(const Term *t, Cell *cells, const Work *work, const Rule *rule,
                             int first, int count, double *A, double *values) {
  const Kernel *k = t->kernel;
  const int64_t total = (int64_t)count * rule->size;
  const int placed = still_placed(t, rule, first, count);
  for (int side = 0; side <= k->patch; ++side)
    for (int64_t start = 0; start < total; start += BATCH * LANES) {
      const int n = total - start < BATCH * LANES ? total - start : BATCH * LANES;
      const int nv = padded(n) / LANES;
      if (!placed) {
        place_points(t, rule, first, start, n, (double *)coordinates_of(k, 2 * side, 0),
                     (double *)work->inputs, (double *)work->normals);
        complete_frames(k, cells, side, nv, work->inputs, t->normals ? work->normals : NULL);
      }
      evaluate_factors(k, cells, work, nv);
      if (!values) {
        accumulate(k, work, nv, placed, A);
        continue;
      }
      for (int l = 0; l < n; ++l)
        for (int i = 0; i < k->num_factors; ++i)
          values[(start + l) * k->num_factors + i] = ((double *)(work->factors + i * BATCH))[l];
    }
}

void integrate(const Term *t, double *A, const double *w, const double *c, const int *indices,
               const int *facets, const int32_t *range) {
  const Kernel *k = t->kernel;
  const Work work = divide_work(k);
  Cell cells[2];
  int curved = 0;
  for (int s = 0; s < k->sides; ++s) {
    load_cell(t, t->cells[indices[s]], cells + s);
    curved |= cells[s].curved;
    if (facets)
      set_facet_normal(facets[s], cells + s);
    else
      memset(cells[s].normal, 0, sizeof cells[s].normal);
  }
  if (k->sides == 2)
    join_cells(cells, facets);
  load_uniform(t, cells, facets, c, work.uniform);
  for (int f = 0; f < k->num_fields; ++f) {
    const Field *field = k->fields + f;
    const Cell *cell = cells + field->frame / 2;
    if (field->axis >= 2 * DIM)
      continue;
    static const double reference_vertices[3][4] = {{0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
    const double *dofs = field->axis < 0     ? w + t->field_offsets[f]
                         : field->axis < DIM ? cell->nodes[field->axis]
                                             : reference_vertices[field->axis - DIM];
    contract(field->table + cell->curved, dofs, field->stride, work.modes + f * k->max_monomials);
  }

  const Rule *rule = t->rules + curved;
  if (!t->normals || !facets) {
    double *values = t->values ? t->values + t->value_offsets[indices[0]] * k->num_factors : NULL;
    integrate_pieces(t, cells, &work, rule, range[0], range[1], A, values);
    return;
  }
  if (k->sides == 2)
    find_apex(k, cells, facets);
  for (int piece = range[0]; piece < range[0] + range[1]; ++piece) { /* beside the facet */
    set_own_normal(t->normals + (int64_t)piece * DIM, k->sides, facets, cells);
    for (int s = 0; s < k->sides; ++s)
      memcpy(work.uniform + s * PER_SIDE + NORMAL, cells[s].normal, sizeof cells[s].normal);
    integrate_pieces(t, cells, &work, rule, piece, 1, A, NULL);
  }
}
