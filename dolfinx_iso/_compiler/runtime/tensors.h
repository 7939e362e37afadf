/* Adds up an element tensor from the factors at the points.

   A matrix is summed in one of three ways, which all give the rule's own result:
   - by points: test basis * factor * trial basis at each;
   - by moments, for many points: the factors' integrals against monomials, with the bases applied
     once, at the end;
   - by Gram matrices, on whole cells with constant factors: those of each two bases are kept. */

/* The parts of the kernel's work array that follow the monomials. */
typedef struct {
  vec *inputs, *factors;
  vec *normals; /* at the points, on the reference cell of side 0 */
  double *bases, *weighted, *blocks, *grams, *moments, *hankel, *modes, *uniform;
} Work;

static Work divide_work(const Kernel *k) {
  Work work;
  const int size = k->max_rows * k->max_rows, most = padded(k->max_count);
  work.normals = monomials_of(k, 4, 0);
  work.inputs = work.normals + DIM * BATCH;
  work.factors = work.inputs + (1 + k->num_fields) * BATCH;
  work.bases = (double *)(work.factors + k->num_factors * BATCH);
  work.weighted = work.bases + k->num_bases * k->max_rows * POINTS;
  work.blocks = work.weighted + k->max_rows * (most > POINTS ? most : POINTS);
  work.grams = work.blocks + k->num_blocks * size;
  work.moments = work.grams + k->num_grams * size;
  work.hankel = work.moments + k->moments_size;
  work.modes = work.hankel + most * most;
  work.uniform = work.modes + k->num_fields * k->max_monomials;
  return work;
}

/* The size of the kernel's work array, in doubles. */
int64_t work_size(const Kernel *k) {
  return divide_work(k).uniform - k->work + CONSTANTS + k->num_constants;
}

static inline const double *basis_values(const Kernel *k, const Work *work, int basis) {
  return work->bases + basis * k->max_rows * POINTS;
}

static inline double *block_sums(const Kernel *k, const Work *work, int block) {
  return work->blocks + block * k->max_rows * k->max_rows;
}

static inline const double *factor_values(const Work *work, const Product *p) {
  return (const double *)(work->factors + p->factor * BATCH);
}

/* Whether the next product of a block has another test basis, or there is none. */
static inline int ends_group(const Block *b, const Product *p) {
  return p + 1 == b->products + b->num_products || p[1].test != p->test;
}

static void tabulate_bases(const Kernel *k, const Work *work, int n) {
  for (int i = 0; i < k->num_bases; ++i)
    tabulate(&k->bases[i].table, monomials_of(k, k->bases[i].frame, k->bases[i].order), n,
             (double *)basis_values(k, work, i));
}

/* Set or add the rows of a basis at n points, each times its weight. */
static void weigh(const double *basis, const double *weights, int n, int cols, int add,
                  double *restrict weighted) {
  const int pitch = padded(cols) / LANES;
  for (int q = 0; q < n; ++q)
    for (int j = q * pitch; j < q * pitch + vectors(cols); ++j) {
      const vec value = weights[q] * ((const vec *)basis)[j];
      ((vec *)weighted)[j] = add ? ((vec *)weighted)[j] + value : value;
    }
}

static void add_by_points(const Kernel *k, const Work *work, int n) {
  for (const Block *b = k->blocks; b < k->blocks + k->num_blocks; ++b) {
    int add = 0;
    for (const Product *p = b->products; p < b->products + b->num_products; ++p) {
      weigh(basis_values(k, work, p->trial), factor_values(work, p), n, b->cols, add,
            work->weighted);
      if (!(add = !ends_group(b, p)))
        multiply((Strided){basis_values(k, work, p->test), 1, padded(b->rows)}, work->weighted,
                 b->rows, n, b->cols, b->symmetric ? ADD_UPPER : ADD,
                 block_sums(k, work, b - k->blocks));
    }
  }
}

static inline double *gram(const Kernel *k, const Work *work, const Product *p) {
  return work->grams + p->gram * k->max_rows * k->max_rows;
}

/* Add n points, whose bases are tabulated, to the Gram matrices. */
static void add_to_grams(const Kernel *k, const Work *work, int n) {
  int done = 0; /* they are numbered in the order of their first use */
  for (const Block *b = k->blocks; b < k->blocks + k->num_blocks; ++b)
    for (const Product *p = b->products; p < b->products + b->num_products; ++p)
      if (p->gram == done) {
        weigh(basis_values(k, work, p->trial), (double *)work->inputs, n, b->cols, 0,
              work->weighted);
        multiply((Strided){basis_values(k, work, p->test), 1, padded(b->rows)}, work->weighted,
                 b->rows, n, b->cols, ADD, gram(k, work, p));
        ++done;
      }
}

static void combine_grams(const Kernel *k, const Work *work) {
  for (const Block *b = k->blocks; b < k->blocks + k->num_blocks; ++b) {
    vec *restrict sums = (vec *)block_sums(k, work, b - k->blocks);
    for (const Product *p = b->products; p < b->products + b->num_products; ++p) {
      const double factor = *factor_values(work, p);
      const vec *entries = (const vec *)gram(k, work, p);
      for (int i = 0; i < b->rows * padded(b->cols) / LANES && factor != 0; ++i)
        sums[i] += factor * entries[i];
    }
  }
}

/* Add the points to the moments of all factors, or if those are constant, of the weights alone. */
static void add_to_moments(const Kernel *k, const Work *work, int nv, int constant) {
  for (const Moments *m = k->moments; m < k->moments + k->num_moments; ++m) {
    const vec *monomials = monomials_of(k, m->frame, m->order), *others = monomials_of(k, 0, 0);
    for (int first = 0; first < m->count; first += LANES) {
      vec products[BATCH][LANES];
      const int *splits = m->splits + 2 * first;
      for (int i = 0; i < LANES; ++i)
        for (int v = 0; v < nv; ++v)
          products[v][i] = monomials[splits[2 * i] * BATCH + v] * others[splits[2 * i + 1] * BATCH + v];
      for (int f = 0; f < (constant ? 1 : m->num_factors); ++f) {
        const vec *values = constant ? work->inputs : work->factors + m->factors[f] * BATCH;
        vec sums[LANES] = {{0}};
        for (int v = 0; v < nv; ++v)
          UNROLL for (int i = 0; i < LANES; ++i) sums[i] += values[v] * products[v][i];
        *(vec *)(work->moments + m->start + f * padded(m->count) + first) += sums_of_lanes(sums);
      }
    }
  }
}

/* Turn the moments into the sums of the blocks. A vector's block is one row. */
static void apply_bases(const Kernel *k, const Work *work, int constant) {
  for (const Block *b = k->blocks; b < k->blocks + k->num_blocks; ++b) {
    double *sums = block_sums(k, work, b - k->blocks);
    int add = 0;
    for (const Product *p = b->products; p < b->products + b->num_products; ++p) {
      const Table *test = &k->bases[p->test].table, *trial = &k->bases[p->trial].table;
      const Moments *m = k->moments + p->moments;
      const double *moments = work->moments + m->start + (constant ? 0 : p->slot * padded(m->count));
      const double scale = constant ? *factor_values(work, p) : 1;
      if (k->rank == 1) {
        for (int i = 0; i < test->count; ++i)
          for (int j = 0; j < vectors(b->rows); ++j)
            ((vec *)sums)[j] += scale * moments[i] * ((const vec *)(test->matrix + i * padded(b->rows)))[j];
        continue;
      }
      for (int i = 0; i < test->count * trial->count; ++i)
        work->hankel[i] = scale * moments[p->sums[i]];
      multiply((Strided){work->hankel, trial->count, 1}, trial->matrix, test->count, trial->count,
               b->cols, add ? ADD : SET, work->weighted);
      if (!(add = !ends_group(b, p)))
        multiply((Strided){test->matrix, 1, padded(b->rows)}, work->weighted, b->rows, test->count,
                 b->cols, b->symmetric ? ADD_UPPER : ADD, sums);
    }
  }
}

/* Add the sums of each block to its places in the element tensor. */
static void scatter_blocks(const Kernel *k, const Work *work, double *A) {
  for (const Block *b = k->blocks; b < k->blocks + k->num_blocks; ++b) {
    double *sums = block_sums(k, work, b - k->blocks);
    const int pitch = k->rank == 2 ? padded(b->cols) : 1, cols = b->cols;
    for (int i = 1; i < b->rows && b->symmetric; ++i)
      for (int j = 0; j < i; ++j)
        sums[i * pitch + j] = sums[j * pitch + i];
    if (b->is_balanced)
      balance_rows(b->rows, pitch, sums);
    for (const int *copy = b->copies; copy < b->copies + 3 * b->num_copies; copy += 3)
      for (int i = 0; i < b->rows; ++i) {
        double *restrict row = A + copy[0] + i * copy[1];
        const int stride = copy[2];
        if (stride == 1)
          for (int j = 0; j < cols; ++j)
            row[j] += sums[i * pitch + j];
        else
          for (int j = 0; j < cols; ++j)
            row[j * stride] += sums[i * pitch + j];
      }
  }
}
