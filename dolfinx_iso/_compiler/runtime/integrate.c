/* Integrates one term over the pieces of one cell or facet.

   Needs DIM, POINTS, PADDING and the layout of the uniform values, all from layout.py. */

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

/* Put the rule on the pieces, for n points from `start` on. Spare lanes repeat the last point. */
static void place_points(const Term *t, const Rule *rule, int first_piece, int64_t start, int n,
                         vec *restrict coordinates, vec *restrict weights, vec *restrict normals) {
  double rows[2 * DIM + 1][POINTS + LANES]; /* the coordinates, the weight and the normal */
  const int count = t->normals ? 2 * DIM + 1 : DIM + 1, corners = t->corners;
  int64_t piece = first_piece + start / rule->size;
  for (int l = 0, q = start % rule->size; l < n;) {
    const double *vertices = t->vertices + piece * corners * DIM;
    if (corners == 1) {
      for (int a = 0; a < DIM; ++a)
        rows[a][l] = vertices[a];
      rows[DIM][l] = t->measures[piece];
      for (int a = 0; a < DIM && t->normals; ++a)
        rows[DIM + 1 + a][l] = t->normals[piece * DIM + a];
      ++l, ++piece;
      continue;
    }
    vec point[DIM] = {{0}};
    for (int j = 0; j < corners; ++j)
      for (int a = 0; a < DIM; ++a)
        point[a] += *(const vec *)(rule->points + j * rule->size + q) * vertices[j * DIM + a];
    for (int a = 0; a < DIM; ++a)
      *(vec *)(rows[a] + l) = point[a];
    *(vec *)(rows[DIM] + l) = *(const vec *)(rule->weights + q) * t->measures[piece];
    for (int a = 0; a < DIM && t->normals; ++a)
      *(vec *)(rows[DIM + 1 + a] + l) = splat(t->normals[piece * DIM + a]);
    const int step = rule->size - q < LANES ? rule->size - q : LANES;
    l += step;
    if ((q += step) == rule->size)
      q = 0, ++piece;
  }
  for (int i = 0; i < count; ++i)
    *(vec *)(rows[i] + n) = splat(i == DIM ? 0 : rows[i][n - 1]);
  for (int v = 0; v < vectors(n); ++v) {
    vec sum = splat(0);
    for (int a = 0; a < DIM; ++a)
      sum += coordinates[(1 + a) * BATCH + v] = ((vec *)rows[a])[v];
    coordinates[v] = 1 - sum; /* the bases are polynomials in barycentric coordinates */
    weights[v] = ((vec *)rows[DIM])[v];
    for (int a = 0; a < DIM && t->normals; ++a)
      normals[a * BATCH + v] = ((vec *)rows[DIM + 1 + a])[v];
  }
}

static void evaluate_factors(const Kernel *k, const Cell *cells, const Work *work, int n) {
  const int nv = vectors(n), computed = (n + 3) / 4 * 4;
  for (int f = 0; f < k->num_fields; ++f) {
    const Field *field = k->fields + f;
    vec *values = work->inputs + (1 + f) * BATCH;
    if (field->axis >= 2 * DIM)
      memcpy(values, work->normals + (field->axis - 2 * DIM) * BATCH, nv * sizeof(vec));
    else
      evaluate_batch(field->table + cells[field->frame / 2].curved,
                     work->modes + f * k->max_monomials,
                     monomials_of(k, field->frame, field->order), nv, values);
  }
  k->pointwise(computed / 4, work->uniform, (double *)work->inputs, (double *)work->factors);
  for (int i = 0; i < k->num_factors && computed < nv * LANES; ++i)
    memset((double *)(work->factors + i * BATCH) + computed, 0, 4 * sizeof(double));
}

/* Evaluate factors that are the same at all points, for a weight of 1. */
static void evaluate_constant_factors(const Kernel *k, const Work *work) {
  work->inputs[0] = splat(1);
  for (int f = 0; f < k->num_fields; ++f)
    work->inputs[(1 + f) * BATCH] =
        splat(k->fields[f].table[0].count ? work->modes[f * k->max_monomials] : 0);
  k->pointwise(1, work->uniform, (double *)work->inputs, (double *)work->factors);
}

/* What the batches of points are used for. */
typedef enum { VALUES, FUNCTIONAL, BY_POINTS, BY_MOMENTS, BY_WEIGHTS, BY_GRAMS } Use;

static Use choose_use(const Term *t, const Rule *rule, int curved, const int32_t *range) {
  const Kernel *k = t->kernel;
  if (t->values || k->rank == 0)
    return t->values ? VALUES : FUNCTIONAL;
  const int constant = k->is_constant && !curved && !t->normals;
  if (constant && k->rank == 2 && range[0] == 0 && range[1] == 1) /* as whole cells have it */
    return BY_GRAMS;
  if ((int64_t)range[1] * rule->size < k->least_for_moments)
    return BY_POINTS;
  return constant ? BY_WEIGHTS : BY_MOMENTS;
}

/* Whether the last call's points and bases still hold, as whole cells all share one piece. */
static int still_placed(const Term *t, const Rule *rule, int first, int count, Use use) {
  const Kernel *k = t->kernel;
  const int repeats = count == 1 && rule->size <= POINTS && k->sides == 1 && !k->orders &&
                      !k->monomials[1] && use != BY_WEIGHTS && use != BY_GRAMS;
  const int64_t now[3] = {repeats ? t->number : 0, rule - t->rules, first};
  const int same = repeats && !memcmp(k->placed, now, sizeof now);
  memcpy(k->placed, now, sizeof now);
  return same;
}

/* Use the points of some pieces. `out` takes a functional, or the values at the points. */
static void visit_pieces(const Term *t, Cell *cells, const Work *work, const Rule *rule, int first,
                         int count, Use use, double *out) {
  const Kernel *k = t->kernel;
  const int64_t total = (int64_t)count * rule->size;
  const int placed = still_placed(t, rule, first, count, use);
  for (int side = 0; side <= k->patch; ++side)
    for (int64_t start = 0; start < total; start += POINTS) {
      const int n = total - start < POINTS ? total - start : POINTS;
      if (!placed) {
        place_points(t, rule, first, start, n, coordinates_of(k, 2 * side, 0), work->inputs,
                     work->normals);
        complete_frames(k, cells, side, n, work->inputs, t->normals ? work->normals : NULL);
      }
      if (use != BY_WEIGHTS && use != BY_GRAMS)
        evaluate_factors(k, cells, work, n);
      if (!placed && (use == BY_POINTS || use == BY_GRAMS))
        tabulate_bases(k, work, n);
      if (use == BY_POINTS)
        add_by_points(k, work, n);
      else if (use == BY_GRAMS)
        add_to_grams(k, work, n);
      else if (use == BY_MOMENTS || use == BY_WEIGHTS)
        add_to_moments(k, work, vectors(n), use == BY_WEIGHTS);
      else
        for (int i = 0; i < k->num_factors; ++i) {
          const vec *values = work->factors + i * BATCH;
          for (int l = 0; l < n && use == VALUES; ++l)
            out[(start + l) * k->num_factors + i] = ((const double *)values)[l];
          for (int v = 0; v < vectors(n) && use == FUNCTIONAL; ++v)
            out[i] += sum_of_lanes(values[v]);
        }
    }
}

/* As `visit_pieces`, for pieces that lie beside a facet, each with its own normal. */
static void visit_beside(const Term *t, Cell *cells, const Work *work, const Rule *rule,
                         const int32_t *range, const int *facets, Use use, double *out) {
  const Kernel *k = t->kernel;
  if (k->sides == 2)
    find_apex(k, cells, facets);
  for (int piece = range[0]; piece < range[0] + range[1]; ++piece) {
    set_own_normal(t->normals + (int64_t)piece * DIM, k->sides, facets, cells);
    for (int s = 0; s < k->sides; ++s)
      memcpy(work->uniform + s * PER_SIDE + NORMAL, cells[s].normal, sizeof cells[s].normal);
    visit_pieces(t, cells, work, rule, piece, 1, use, out);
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
  const Use use = choose_use(t, rule, curved, range);
  const int by_moments = use == BY_MOMENTS || use == BY_WEIGHTS;
  const int has_grams = use == BY_GRAMS && k->placed[3] == t->number;
  for (int i = 0; i < k->num_blocks; ++i) {
    const Block *b = k->blocks + i;
    memset(block_sums(k, &work, i), 0, padded(b->rows) * (k->rank == 2 ? padded(b->cols) : 1) * sizeof(double));
  }
  if (by_moments)
    memset(work.moments, 0, k->moments_size * sizeof(double));
  if (use == BY_GRAMS && !has_grams) {
    memset(work.grams, 0, (work.moments - work.grams) * sizeof(double));
    k->placed[3] = t->number;
  }

  double *out = t->values ? t->values + t->value_offsets[indices[0]] * k->num_factors : A;
  if (t->normals && facets)
    visit_beside(t, cells, &work, rule, range, facets, use, out);
  else if (!has_grams)
    visit_pieces(t, cells, &work, rule, range[0], range[1], use, out);
  if (use == BY_WEIGHTS || use == BY_GRAMS) {
    evaluate_constant_factors(k, &work);
    k->placed[0] = 0; /* the weights are gone */
  }
  if (use == BY_GRAMS)
    combine_grams(k, &work);
  else if (by_moments)
    apply_bases(k, &work, use == BY_WEIGHTS);
  scatter_blocks(k, &work, A);
}
