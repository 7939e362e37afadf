/* The products of streamline-upwind transport, for LANES cells at once. Follows lanes.h. Needs the
   numbers of NODES in a cell, of TERMS in a derivative of its polynomials, and of the POINTS at
   which it differentiates along the flow. These are the nodes, or else quadrature points. */

#define AT_NODES (POINTS == NODES)

/* `_ReferenceTensors` of supg.py. */
typedef struct {
  double derivatives[DIM][TERMS][NODES], nodal_terms[NODES][TERMS], terms[POINTS][TERMS];
  double weights[POINTS], values[POINTS][NODES], projection[NODES][POINTS];
  double mass[NODES][NODES], laplacian[NODES][NODES];
  double modes[NODES][NODES], eigenvalues[NODES], diagonals[2][NODES];
} Reference;

/* The rates of change of the reference coordinates, at the points. */
typedef struct {
  vec at[DIM][POINTS];
} Flow;

#define AHEAD 3 /* Flows are fetched from memory this many batches before they are needed */

/* Adds to `rows` entries of y, which fit into registers, their products with x. */
INLINE void add_rows(vec *restrict y, int rows, const double *matrix, int down, int across,
                     const vec *restrict x, int columns) {
  vec sums[12];
  EACH(i, rows) sums[i] = y[i];
  if (columns <= 12) {
    EACH(j, columns) EACH(i, rows) sums[i] += matrix[i * down + j * across] * x[j];
  } else {
    for (int j = 0; j < columns; ++j)
      EACH(i, rows) sums[i] += matrix[i * down + j * across] * x[j];
  }
  EACH(i, rows) y[i] = sums[i];
}

INLINE void add_product(vec *restrict y, int rows, const double *matrix, int down, int across,
                        const vec *restrict x, int columns) {
  /* Else the compiler saves the entries as whole vectors for their next use, which is slow. */
  __asm__ volatile("" : "+r"(matrix));
  const int blocks = (rows + 11) / 12, some = (rows + blocks - 1) / blocks;
  const int last = (rows - 1) / some * some;
  for (int first = 0; first < last; first += some)
    add_rows(y + first, some, matrix + first * down, down, across, x, columns);
  add_rows(y + last, rows - last, matrix + last * down, down, across, x, columns);
}

/* Adds to y the product of a matrix with x, or that of its transpose. */
#define LENGTH(array) (int)(sizeof(array) / sizeof(*(array)))
#define ADD_PRODUCT(y, m, x) add_product(y, LENGTH(m), *(m), LENGTH(*(m)), 1, x, LENGTH(*(m)))
#define ADD_TRANSPOSED(y, m, x) add_product(y, LENGTH(*(m)), *(m), 1, LENGTH(*(m)), x, LENGTH(m))

INLINE void to_points(const Reference *ref, const vec *values, vec *restrict result) {
  EACH(q, POINTS) result[q] = AT_NODES ? values[q] : all(0);
  if (!AT_NODES)
    ADD_PRODUCT(result, ref->values, values);
}

INLINE vec of_cells(const double *values, int64_t first, int64_t count) {
  vec result;
  if (first + LANES <= count)
    return memcpy(&result, values + first, sizeof(vec)), result;
  for (int lane = 0; lane < LANES; ++lane)
    result[lane] = values[item_in(first, lane, count)];
  return result;
}

/* Arrays: the Reference; each cell's dofs and corners; the nodes' velocities. Tables: the Flows;
   each cell's volume, rate as in `Transport`, and largest divergence at a node. */
ROUTINE(measure_flow) {
  const Reference *ref = arrays[0];
  const int32_t(*dofs)[NODES] = arrays[1];
  const double *corners = arrays[2], *velocities = arrays[3];
  Flow *flow = on_boundary(sized(arena, tables, (count / LANES + 2 + AHEAD) * sizeof(Flow)));
  double *results[3];
  EACH(t, 3) results[t] = sized(arena, tables + 1 + t, count * sizeof(double));
  for (int64_t first = 0; first < count; first += LANES, ++flow) {
    vec x[DIM + 1][DIM], v[NODES][DIM], nodal[DIM][NODES], edges[DIM][DIM], dual[DIM][DIM];
    for (int lane = 0; lane < LANES; ++lane) {
      const int64_t cell = item_in(first, lane, count);
      set_lane(x, lane, corners + cell * (DIM + 1) * DIM, (DIM + 1) * DIM);
      for (int i = 0; i < NODES; ++i)
        set_lane(v[i], lane, velocities + (int64_t)dofs[cell][i] * DIM, DIM);
    }
    EACH(j, DIM) EACH(a, DIM) edges[j][a] = x[j + 1][a] - x[0][a];
    const vec volume = magnitude(invert(edges, dual));
    vec rate = {0}, largest = all(-INFINITY), terms[TERMS] = {{0}}, divergence[NODES] = {{0}};
    for (int i = 0; i < NODES; ++i) {
      vec sum = {0}, total = {0};
      EACH(j, DIM) {
        const vec along = nodal[j][i] = inner(dual[j], v[i]);
        sum += along, total += magnitude(along);
        EACH(t, TERMS) terms[t] += ref->derivatives[j][t][i] * along;
      }
      total = (total + magnitude(sum)) / 2;
      rate = greater(where((mask)(total == total), total, all(INFINITY)), rate); /* on overflow */
    }
    EACH(j, DIM) to_points(ref, nodal[j], flow->at[j]);
    ADD_PRODUCT(divergence, ref->nodal_terms, terms);
    EACH(i, NODES) largest = greater(largest, divergence[i]);
    for (int lane = 0; lane < LANES && first + lane < count; ++lane) {
      results[0][first + lane] = volume[lane], results[1][first + lane] = rate[lane];
      results[2][first + lane] = largest[lane];
    }
  }
}

/* `Transport.struct` of supg.py. Each cell has a model of its part of M + gamma K: its mass
   matrix, plus a multiple of the Laplacian. */
typedef struct {
  const Reference *reference;
  const int32_t (*dofs)[NODES];
  void *flows;
  const double *volumes, *tau, *damping, *model_diffusion; /* of each cell */
  const double *scales; /* at each node, one over the sum of the models' diagonals */
  const double *times;  /* the length of a substep, and gamma times that */
  int64_t cells, nodes;
} System;

/* Replaces the values at the nodes of the batch of cells that starts at `first`. */
typedef void Kernel(const System *s, int64_t first, vec *restrict values);

/* A vector cannot be read until its lanes have been written, so several are gathered in a row. */
#define BLOCK (NODES > 64 ? 1 : 64 / NODES)

/* Sets y to the sum of the kernel's results for x. */
static void apply_in_cells(Kernel *kernel, const System *s, const double *restrict x,
                           double *restrict y) {
  vec values[BLOCK][NODES];
  memset(y, 0, s->nodes * sizeof(double));
  for (int64_t first = 0; first < s->cells; first += BLOCK * LANES) {
    const int cells = s->cells - first < BLOCK * LANES ? s->cells - first : BLOCK * LANES;
    const int32_t(*restrict dofs)[NODES] = s->dofs + first;
    if (cells < BLOCK * LANES)
      memset(values, 0, sizeof(values));
    for (unsigned cell = 0; cell < cells; ++cell) {
      double *own = (double *)values[cell / LANES] + cell % LANES;
      EACH(i, NODES) own[i * LANES] = x[dofs[cell][i]];
    }
    for (int batch = 0; batch * LANES < cells; ++batch)
      kernel(s, first + batch * LANES, values[batch]);
    for (unsigned cell = 0; cell < cells; ++cell) {
      const double *own = (double *)values[cell / LANES] + cell % LANES;
      EACH(i, NODES) y[dofs[cell][i]] += own[i * LANES];
    }
  }
}

#define IN_BATCH(values) of_cells(values, first, s->cells)
#define FLOW ((const Flow *)on_boundary(s->flows) + first / LANES)

/* Adds to `change` the derivative along the flow, at the points. */
INLINE void differentiate(const Reference *ref, const Flow *flow, const vec *values, vec *change) {
  for (int j = 0; j < DIM; ++j) {
    vec terms[TERMS] = {{0}}, slopes[POINTS] = {{0}};
    ADD_PRODUCT(terms, ref->derivatives[j], values);
    ADD_PRODUCT(slopes, ref->terms, terms);
    EACH(q, POINTS) {
      __builtin_prefetch(&flow[AHEAD].at[j][q]);
      change[q] += slopes[q] * flow->at[j][q];
    }
  }
}

/* With G for the derivative along the flow, a cell's part of a M + b K tests (a + b G) u with
   (1 + tau G) v, and adds b times the diffusion. */
static void transport(const System *s, int64_t first, vec *restrict values, double a, double b) {
  const Reference *ref = s->reference;
  const Flow *flow = FLOW;
  const vec volume = IN_BATCH(s->volumes), tau = IN_BATCH(s->tau);
  const vec diffusion = b * volume * IN_BATCH(s->damping);
  vec here[POINTS], change[POINTS] = {{0}}, tested[POINTS] = {{0}}, result[NODES] = {{0}};
  differentiate(ref, flow, values, change);
  to_points(ref, values, here);
  EACH(q, POINTS) change[q] = volume * (a * here[q] + b * change[q]);
#if AT_NODES
  ADD_PRODUCT(tested, ref->mass, change);
  EACH(i, NODES) result[i] = tested[i];
#else
  EACH(q, POINTS) tested[q] = ref->weights[q] * change[q];
  ADD_TRANSPOSED(result, ref->values, tested);
#endif
  for (int j = 0; j < DIM; ++j) {
    vec along[POINTS], terms[TERMS] = {{0}};
    EACH(q, POINTS) along[q] = tested[q] * flow->at[j][q];
    ADD_TRANSPOSED(terms, ref->terms, along);
    EACH(t, TERMS) terms[t] *= tau;
    ADD_TRANSPOSED(result, ref->derivatives[j], terms);
  }
  if (any((mask)(diffusion != 0))) {
    EACH(i, NODES) values[i] *= diffusion;
    ADD_PRODUCT(result, ref->laplacian, values);
  }
  EACH(i, NODES) values[i] = result[i];
}

static void stiffness(const System *s, int64_t first, vec *restrict values) {
  transport(s, first, values, 0, s->times[0]);
}

static void implicit(const System *s, int64_t first, vec *restrict values) {
  transport(s, first, values, 1, s->times[1]);
}

INLINE vec diagonal(const Reference *ref, vec diffusion, int i) {
  return ref->diagonals[0][i] + diffusion * ref->diagonals[1][i];
}

static void model_diagonal(const System *s, int64_t first, vec *restrict values) {
  const vec volume = IN_BATCH(s->volumes), diffusion = IN_BATCH(s->model_diffusion);
  EACH(i, NODES) values[i] *= volume * diagonal(s->reference, diffusion, i);
}

/* D E^-1 D, for the model E with the diagonal D. */
static void model_inverse(const System *s, int64_t first, vec *restrict values) {
  const Reference *ref = s->reference;
  const vec volume = IN_BATCH(s->volumes), diffusion = IN_BATCH(s->model_diffusion);
  vec x[NODES], shares[NODES] = {{0}}, y[NODES] = {{0}};
  EACH(i, NODES) x[i] = values[i] * diagonal(ref, diffusion, i);
  ADD_PRODUCT(shares, ref->modes, x);
  EACH(i, NODES) shares[i] *= volume / (1 + diffusion * ref->eigenvalues[i]);
  ADD_TRANSPOSED(y, ref->modes, shares);
  EACH(i, NODES) values[i] = y[i] * diagonal(ref, diffusion, i);
}

/* The derivative along the flow, weighted with the model's diagonal. */
static void weighted_slope(const System *s, int64_t first, vec *restrict values) {
  vec change[POINTS] = {{0}};
  differentiate(s->reference, FLOW, values, change);
  EACH(i, NODES) values[i] = AT_NODES ? change[i] : all(0);
  if (!AT_NODES)
    ADD_PRODUCT(values, s->reference->projection, change);
  model_diagonal(s, first, values);
}

/* Arrays: a System, x and y. Applies the kernel number `count`, as in `_KERNELS` of supg.py. */
ROUTINE(apply_kernel) {
  Kernel *kernels[] = {stiffness, implicit, model_diagonal, model_inverse, weighted_slope};
  apply_in_cells(kernels[count], arrays[0], arrays[1], arrays[2]);
}
