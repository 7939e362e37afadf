/* The iterations of GMRES for M + gamma K. Follows supg.c. */

/* The state of `Gmres` in gmres.py. */
typedef struct {
  int64_t size, owned; /* the numbers of finished basis vectors, and of this rank's own nodes */
  double goal, error;  /* relative to the first residual */
  double column[RESTART + 1], hessenberg[RESTART][RESTART + 1];
  double normal[RESTART + 1]; /* a unit normal to those columns, along which the residual lies */
} Arnoldi;

static double product_of(const double *x, const double *y, int64_t count) {
  vec sums[4] = {{0}}, u, v;
  int64_t i = 0;
  for (; i + 4 * LANES <= count; i += 4 * LANES)
    EACH(part, 4) {
      memcpy(&u, x + i + part * LANES, sizeof(vec)), memcpy(&v, y + i + part * LANES, sizeof(vec));
      sums[part] += u * v;
    }
  double sum = 0;
  for (; i < count; ++i)
    sum += x[i] * y[i];
  EACH(lane, LANES) sum += sums[0][lane] + sums[1][lane] + sums[2][lane] + sums[3][lane];
  return sum;
}

#define EACH_NODE(i) _Pragma("omp simd") for (int64_t i = 0; i < n; ++i)
#define PHASES 5

/* One phase of an iteration. After each of the first two, the ranks must add up `sums`, and after
   each of the next two, the column. */
static void run_phase(int phase, const System *s, Arnoldi *a, double *basis, double *sums) {
  const int64_t n = s->nodes, size = a->size + 1;
  const double *scales = s->scales;
  double *next = basis + size * n, *column = a->hessenberg[a->size];
  if (phase == 0) {
    apply_in_cells(implicit, s, next - n, sums);
  } else if (phase == 1) {
    EACH_NODE(i) next[i] = scales[i] * sums[i];
    apply_in_cells(model_inverse, s, next, sums);
  } else if (phase == 2) {
    EACH_NODE(i) next[i] = scales[i] * sums[i];
    for (int row = 0; row < size; ++row)
      a->column[row] = product_of(basis + row * n, next, a->owned);
  } else if (phase == 3) {
    for (int row = 0; row < size; ++row) {
      const double share = column[row] = a->column[row], *old = basis + row * n;
      EACH_NODE(i) next[i] -= share * old[i];
    }
    memset(a->column, 0, sizeof(a->column));
    a->column[0] = product_of(next, next, a->owned);
  } else {
    const double length = column[size] = sqrt(a->column[0]), scale = 1 / length;
    EACH_NODE(i) next[i] *= scale;
    const double last = -product_of(a->normal, column, size), norm = hypot(length, last);
    for (int row = 0; row < size; ++row)
      a->normal[row] *= length / norm;
    a->normal[size] = last / norm, a->error = fabs(a->normal[0]), a->size = size;
  }
}

/* Arrays: a System, an Arnoldi, the basis and `sums`. Runs the phase number `count`. If that is
   negative, there is just one rank, and it runs all iterations. */
ROUTINE(iterate) {
  Arnoldi *a = arrays[1];
  if (count >= 0)
    run_phase(count, arrays[0], a, arrays[2], arrays[3]);
  while (count < 0 && a->size < RESTART && a->error > a->goal)
    for (int phase = 0; phase < PHASES; ++phase)
      run_phase(phase, arrays[0], a, arrays[2], arrays[3]);
}
