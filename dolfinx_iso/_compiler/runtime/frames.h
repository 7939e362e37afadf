/* Where a batch of points lies in the cells of an entity. */

#define MAX_NODES 36
#define NEWTON_STEPS 12

typedef struct {
  int curved, has_modes;
  const int32_t *dofs;
  double origin[DIM];
  double nodes[DIM][MAX_NODES]; /* from the origin, so that a far-away mesh loses no digits */
  double normal[DIM];           /* on the reference cell */
  int twins[DIM + 1];           /* on side 1: each vertex's number on side 0, or DIM + 1 */
  int opposite;               /* on side 1, for points beside the facet: side 0's other vertex */
  double apex[DIM + 1];       /* and that vertex's barycentric coordinates here */
  double modes[1 + DIM][DIM][MAX_NODES]; /* monomial coefficients of the map and its derivatives */
} Cell;

/* A frame's monomials at the points: first 1, then the DIM + 1 barycentric coordinates. */
static inline vec *monomials_of(const Kernel *k, int frame, int order) {
  return (vec *)k->work + (frame * (k->orders + 1) + order) * k->max_monomials * BATCH;
}

static inline vec *coordinates_of(const Kernel *k, int frame, int order) {
  return monomials_of(k, frame, order) + BATCH;
}

static inline int monomials_needed(const Kernel *k, const Cell *cells, int frame) {
  int n = k->monomials[frame], for_map = k->geometry[0].first + k->geometry[0].count;
  return frame % 2 == 0 && cells[frame / 2].curved && for_map > n ? for_map : n;
}

static void load_cell(const Term *t, int index, Cell *cell) {
  cell->curved = t->curved[index];
  cell->has_modes = 0, cell->opposite = -1;
  cell->dofs = t->dofmap + (int64_t)index * t->nodes_per_cell;
  const int n = cell->curved ? t->nodes_per_cell : DIM + 1;
  for (int a = 0; a < DIM; ++a) {
    cell->origin[a] = t->x[3 * (int64_t)cell->dofs[0] + a];
    for (int i = 0; i < n; ++i)
      cell->nodes[a][i] = t->x[3 * (int64_t)cell->dofs[i] + a] - cell->origin[a];
  }
}

static void set_facet_normal(int facet, Cell *cell) {
  for (int a = 0; a < DIM; ++a)
    cell->normal[a] = facet == 0 ? 1 / sqrt(DIM) : -(facet == a + 1);
}

static void need_modes(const Kernel *k, Cell *cell) {
  if (cell->curved && !cell->has_modes)
    for (int j = 0; j <= DIM; ++j)
      for (int a = 0; a < DIM; ++a)
        contract(k->geometry + j, cell->nodes[a], 1, cell->modes[j][a]);
  cell->has_modes = 1;
}

/* Compute one Taylor coefficient of the first n monomials, from those of the coordinates. */
static void expand(const Kernel *k, int frame, int order, int n, int nv) {
  const vec *values = monomials_of(k, frame, 0);
  vec *result = monomials_of(k, frame, order);
  for (int v = 0; v < nv; ++v)
    result[v] = splat(order == 0);
  for (int m = DIM + 2; m < n; ++m) {
    const int lower = k->recursion[2 * m] * BATCH, axis = (1 + k->recursion[2 * m + 1]) * BATCH;
    for (int v = 0; v < nv; ++v)
      result[m * BATCH + v] = values[lower + v] * result[axis + v];
    for (int o = 1; o <= order; ++o) {
      const vec *a = monomials_of(k, frame, o) + lower;
      const vec *b = monomials_of(k, frame, order - o) + axis;
      for (int v = 0; v < nv; ++v)
        result[m * BATCH + v] += a[v] * b[v];
    }
  }
}

/* x - origin, for the curved or the straight cell, at one vector of points. */
static inline void position(const Kernel *k, const Cell *cell, int curved, const vec *monomials,
                            vec x[DIM]) {
  if (curved)
    evaluate(k->geometry, DIM, cell->modes[0][0], MAX_NODES, monomials, x);
  else
    for (int a = 0; a < DIM; ++a) {
      x[a] = splat(0);
      for (int i = 1; i <= DIM; ++i)
        x[a] += cell->nodes[a][i] * monomials[(1 + i) * BATCH];
    }
}

static inline vec inverse_jacobian(const Kernel *k, const Cell *cell, int curved,
                                   const vec *monomials, vec K[DIM][DIM]) {
  vec columns[DIM * DIM], J[DIM][DIM];
  if (curved) /* all first derivatives use the same monomials */
    evaluate(k->geometry + 1, DIM * DIM, cell->modes[1][0], MAX_NODES, monomials, columns);
  for (int a = 0; a < DIM; ++a)
    for (int j = 0; j < DIM; ++j)
      J[a][j] = curved ? columns[j * DIM + a] : splat(cell->nodes[a][1 + j]);
  return invert(J, K);
}

/* Barycentric coordinates of K x. They sum to one for a point, to zero for a direction. */
static inline void pull_back(vec K[DIM][DIM], const vec x[DIM], double sum, int stride,
                             vec *coordinates) {
  coordinates[0] = splat(sum);
  for (int j = 0; j < DIM; ++j) {
    vec xi = splat(0);
    for (int a = 0; a < DIM; ++a)
      xi += K[j][a] * x[a];
    coordinates[(1 + j) * stride] = xi;
    coordinates[0] -= xi;
  }
}

/* Across a periodic wall the two cells share no node. Move side 1 against side 0. */
static void join_across_wall(Cell *cells, const int *facets) {
  double centres[2][DIM] = {{0}};
  for (int a = 0; a < DIM; ++a) {
    for (int s = 0; s < 2; ++s)
      for (int i = 0; i <= DIM; ++i)
        centres[s][a] += i == facets[s] ? 0 : cells[s].nodes[a][i] / DIM;
    cells[1].origin[a] = cells[0].origin[a] + (centres[0][a] - centres[1][a]);
  }
  for (int j = 0; j <= DIM; ++j) {
    double least = INFINITY;
    cells[1].twins[j] = DIM + 1;
    for (int i = 0; i <= DIM && j != facets[1]; ++i) {
      double distance = 0;
      for (int a = 0; a < DIM; ++a)
        distance +=
            fabs(cells[0].nodes[a][i] - centres[0][a] - cells[1].nodes[a][j] + centres[1][a]);
      if (distance < least)
        least = distance, cells[1].twins[j] = i;
    }
  }
}

/* Find the vertices that the two cells of a facet have in common. */
static void join_cells(Cell *cells, const int *facets) {
  int common = 0;
  for (int j = 0; j <= DIM; ++j) {
    int i = 0;
    while (i <= DIM && cells[0].dofs[i] != cells[1].dofs[j])
      ++i;
    cells[1].twins[j] = i, common += i <= DIM;
  }
  if (common < DIM)
    join_across_wall(cells, facets);
}

/* Prepare side 1 for points that are a little off the facet. Both cells count as straight. */
static void find_apex(const Kernel *k, Cell *cells, const int *facets) {
  vec K[DIM][DIM], x[DIM], coordinates[DIM + 1];
  for (int a = 0; a < DIM; ++a)
    x[a] = splat(cells[0].origin[a] - cells[1].origin[a] + cells[0].nodes[a][facets[0]]);
  inverse_jacobian(k, cells + 1, 0, 0, K);
  pull_back(K, x, 1, 1, coordinates);
  cells[1].opposite = facets[0];
  for (int j = 0; j <= DIM; ++j)
    cells[1].apex[j] = coordinates[j][0];
}

/* Give side 0 a normal that is not its facet's, and side 1 the opposite one. It is carried over as
   the values at the vertices of a linear function. */
static void set_own_normal(const double *normal, int sides, const int *facets, Cell *cells) {
  memcpy(cells[0].normal, normal, sizeof cells[0].normal);
  if (sides == 1)
    return;
  double values[DIM + 1], rest = facets[0] ? normal[facets[0] - 1] : 0, length = 0;
  for (int j = 0; j <= DIM; ++j) {
    values[j] = j != facets[1] && cells[1].twins[j] ? normal[cells[1].twins[j] - 1] : 0;
    rest -= cells[1].apex[j] * values[j];
  }
  values[facets[1]] = rest / cells[1].apex[facets[1]];
  for (int a = 0; a < DIM; ++a)
    length += (values[0] - values[a + 1]) * (values[0] - values[a + 1]);
  for (int a = 0; a < DIM; ++a)
    cells[1].normal[a] = (values[0] - values[a + 1]) / sqrt(length);
}

/* Give side 1 the coordinates of side 0's points on their facet, in its own order of vertices. */
static void match_facet(const Kernel *k, const Cell *cells, int nv) {
  const vec *from = coordinates_of(k, 0, 0);
  vec *to = coordinates_of(k, 2, 0);
  for (int j = 0; j <= DIM; ++j) {
    const int i = cells[1].twins[j];
    for (int v = 0; v < nv; ++v)
      to[j * BATCH + v] = i <= DIM ? from[i * BATCH + v] : splat(0);
    for (int v = 0; v < nv && cells[1].opposite >= 0; ++v)
      to[j * BATCH + v] += cells[1].apex[j] * from[cells[1].opposite * BATCH + v];
  }
}

/* Find the points of one cell in the polynomial extension of the other, and make their
   weights physical. On a coarse mesh the extended map may have no inverse at some points.
   Leaving those out keeps a penalty consistent. If they are the majority, it would be too weak
   without them, and the two straight cells decide where they lie. */
static void match_patch(const Kernel *k, const Cell *cells, int side, int n, vec *weights) {
  const Cell *from = cells + side, *to = cells + 1 - side;
  const int frame = 2 * (1 - side), nv = vectors(n);
  const vec *known = monomials_of(k, 2 * side, 0);
  vec *coordinates = coordinates_of(k, frame, 0);
  vec target[BATCH][DIM], guess[BATCH][DIM + 1], error[BATCH], K[DIM][DIM], x[DIM];

  for (int v = 0; v < nv; ++v) {
    vec determinant = inverse_jacobian(k, from, from->curved, known + v, K);
    for (int l = 0; l < LANES; ++l)
      weights[v][l] *= fabs(determinant[l]);
    position(k, from, from->curved, known + v, target[v]);
    position(k, from, 0, known + v, x);
    for (int a = 0; a < DIM; ++a) {
      target[v][a] += from->origin[a] - to->origin[a];
      x[a] += from->origin[a] - to->origin[a];
    }
    inverse_jacobian(k, to, 0, 0, K);
    pull_back(K, to->curved ? x : target[v], 1, 1, guess[v]);
    for (int i = 0; i <= DIM; ++i)
      coordinates[i * BATCH + v] = guess[v][i];
  }
  if (!to->curved)
    return;

  const double tolerance = 1e-16; /* of the squared step; the error left is of that size */
  for (int step = 0, done = 0; step < NEWTON_STEPS && !done; ++step) {
    expand(k, frame, 0, k->geometry[0].first + k->geometry[0].count, nv);
    done = 1;
    for (int v = 0; v < nv; ++v) {
      vec change[DIM + 1];
      position(k, to, 1, monomials_of(k, frame, 0) + v, x);
      inverse_jacobian(k, to, 1, monomials_of(k, frame, 0) + v, K);
      for (int a = 0; a < DIM; ++a)
        x[a] = target[v][a] - x[a];
      pull_back(K, x, 0, 1, change);
      error[v] = splat(0);
      for (int i = 0; i <= DIM; ++i) {
        coordinates[i * BATCH + v] += change[i];
        error[v] += change[i] * change[i];
      }
      done &= sum_of_lanes(error[v]) < tolerance;
    }
  }
  int lost[BATCH][LANES], num_lost = 0;
  for (int v = 0; v < nv; ++v) {
    vec distance = splat(0);
    for (int i = 0; i <= DIM; ++i) {
      vec change = coordinates[i * BATCH + v] - guess[v][i];
      distance += change * change;
    }
    for (int l = 0; l < LANES; ++l) {
      lost[v][l] = !(error[v][l] < tolerance && distance[l] < 1);
      num_lost += lost[v][l] && v * LANES + l < n;
    }
  }
  for (int v = 0; v < nv && num_lost; ++v)
    for (int l = 0; l < LANES; ++l)
      if (lost[v][l]) {
        for (int i = 0; i <= DIM; ++i)
          coordinates[i * BATCH + v][l] = guess[v][i][l];
        if (2 * num_lost <= n)
          weights[v][l] = 0;
      }
}

/* The unit normal by Nanson's formula, from the points' own normals, or else from the cell's. */
static void physical_normal(const Kernel *k, const Cell *cell, int nv, const vec *own,
                            vec normal[BATCH][DIM]) {
  for (int v = 0; v < nv; ++v) {
    vec K[DIM][DIM], length = splat(0);
    inverse_jacobian(k, cell, cell->curved, monomials_of(k, 0, 0) + v, K);
    for (int a = 0; a < DIM; ++a) {
      normal[v][a] = splat(0);
      for (int j = 0; j < DIM; ++j)
        normal[v][a] += K[j][a] * (own ? own[j * BATCH + v] : splat(cell->normal[j]));
      length += normal[v][a] * normal[v][a];
    }
    for (int l = 0; l < LANES; ++l)
      length[l] = sqrt(length[l]);
    for (int a = 0; a < DIM; ++a)
      normal[v][a] /= length;
  }
}

/* Solve F(xi(t)) = x + t n for the cell's map F, as a power series in t, one order at a time. */
static void expand_along_normal(const Kernel *k, const Cell *cells, int frame, int nv,
                                vec normal[BATCH][DIM]) {
  const Cell *cell = cells + frame / 2;
  const int curved = cell->curved && frame % 2 == 0, n = monomials_needed(k, cells, frame);
  vec K[BATCH][DIM][DIM], x[DIM];
  for (int v = 0; v < nv; ++v) {
    inverse_jacobian(k, cell, curved, monomials_of(k, frame, 0) + v, K[v]);
    pull_back(K[v], normal[v], 0, BATCH, coordinates_of(k, frame, 1) + v);
  }
  expand(k, frame, 1, n, nv);
  for (int order = 2; order <= k->orders; ++order) {
    vec *coordinates = coordinates_of(k, frame, order);
    memset(coordinates, 0, (DIM + 1) * BATCH * sizeof(vec));
    expand(k, frame, order, n, nv);
    if (!curved)
      continue;
    for (int v = 0; v < nv; ++v) {
      position(k, cell, 1, monomials_of(k, frame, order) + v, x);
      for (int a = 0; a < DIM; ++a)
        x[a] = -x[a];
      pull_back(K[v], x, 0, BATCH, coordinates + v);
    }
    expand(k, frame, order, n, nv);
  }
}

/* Fill all frames, given the coordinates of n points in the cell of one side. */
static void complete_frames(const Kernel *k, Cell *cells, int side, int n, vec *weights,
                            const vec *normals) {
  const int nv = vectors(n);
  if (k->patch || k->orders || k->monomials[1] || k->monomials[3])
    for (int s = 0; s < k->sides; ++s)
      need_modes(k, cells + s);

  expand(k, 2 * side, 0, monomials_needed(k, cells, 2 * side), nv);
  if (k->sides == 2) {
    if (k->patch)
      match_patch(k, cells, side, n, weights);
    else
      match_facet(k, cells, nv);
    expand(k, 2 - 2 * side, 0, monomials_needed(k, cells, 2 - 2 * side), nv);
  }

  for (int frame = 1; frame < 2 * k->sides; frame += 2)
    if (k->monomials[frame]) {
      const Cell *cell = cells + frame / 2;
      vec K[DIM][DIM], x[DIM];
      inverse_jacobian(k, cell, 0, 0, K);
      for (int v = 0; v < nv; ++v) {
        const vec *known = monomials_of(k, frame - 1, 0) + v;
        vec *coordinates = coordinates_of(k, frame, 0) + v;
        if (cell->curved) {
          position(k, cell, 1, known, x);
          pull_back(K, x, 1, BATCH, coordinates);
        } else
          for (int i = 0; i <= DIM; ++i)
            coordinates[i * BATCH] = known[(1 + i) * BATCH];
      }
      expand(k, frame, 0, k->monomials[frame], nv);
    }

  if (k->orders) {
    vec normal[BATCH][DIM];
    physical_normal(k, cells, nv, normals, normal);
    for (int frame = 0; frame < 2 * k->sides; ++frame)
      if (k->monomials[frame])
        expand_along_normal(k, cells, frame, nv, normal);
  }
}
