/* Newton's method from feet on flat facets to closest points on curved surfaces, for LANES points
   at once. Follows triangles.h and lanes.h. */

#define CENTRE (1.0 / (DIM + 1)) /* of the reference cell, and the origin of the monomials */

typedef struct {
  vec value, gradient[DIM], hessian[DIM][DIM];
} Jet;

/* One step of Horner's rule along an axis: jet = jet * x + term. Both depend on no earlier axis,
   and the term does not depend on this one. */
INLINE void horner(Jet *jet, int axis, vec x, const Jet *term) {
  EACH(i, DIM) EACH(j, i + 1) if (j >= axis) {
    const vec rest = j > axis ? term->hessian[i][j] : (i == axis ? 2 : 1) * jet->gradient[i];
    jet->hessian[j][i] = jet->hessian[i][j] = jet->hessian[i][j] * x + rest;
  }
  EACH(i, DIM) if (i >= axis)
    jet->gradient[i] = jet->gradient[i] * x + (i > axis ? term->gradient[i] : jet->value);
  jet->value = jet->value * x + term->value;
}

/* A polynomial, whose coefficients are in the order of `monomials` in curved.py. */
INLINE Jet evaluate(int degree, const vec *coefficients, const vec *at) {
  Jet whole = {0};
  for (int i = 0; i <= degree; ++i) {
    Jet plane = {0};
    for (int j = 0; j <= i; ++j) {
#if DIM == 2
      const Jet line = {*coefficients++};
#else
      Jet line = {0};
      for (int k = 0; k <= j; ++k)
        horner(&line, 2, at[2], &(Jet){*coefficients++});
#endif
      horner(&plane, 1, at[1], &line);
    }
    horner(&whole, 0, at[0], &plane);
  }
  return whole;
}

INLINE void apply(vec matrix[DIM][DIM], const vec *x, vec *y) {
  EACH(i, DIM) y[i] = inner(matrix[i], x);
}

INLINE vec squared_length(vec metric[DIM][DIM], const vec *from, const vec *to) {
  vec way[DIM], image[DIM];
  EACH(i, DIM) way[i] = to[i] - from[i];
  apply(metric, way, image);
  return inner(way, image);
}

/* Adds to `step` the tangent t, normal to g, for which H t - r is along g. */
INLINE void solve_along(vec H[DIM][DIM], const vec *g, const vec *r, vec *step) {
#if DIM == 2
  vec t[2] = {-g[1], g[0]}, Ht[2];
  apply(H, t, Ht);
  const vec share = inner(t, r) / inner(t, Ht);
  EACH(i, 2) step[i] += share * t[i];
#else
  vec turned[3], image[3], determinant = {0}; /* of H on the tangents, times |g|^2 */
  EACH(i, 3) turned[i] = g[(i + 1) % 3] * r[(i + 2) % 3] - g[(i + 2) % 3] * r[(i + 1) % 3];
  apply(H, turned, image);
  EACH(i, 3) EACH(j, 3) {
    const vec *u = H[(i + 1) % 3], *v = H[(i + 2) % 3];
    const vec cofactor = u[(j + 1) % 3] * v[(j + 2) % 3] - u[(j + 2) % 3] * v[(j + 1) % 3];
    determinant += g[i] * g[j] * cofactor;
  }
  const vec scale = 1 / determinant;
  EACH(i, 3)
    step[i] += scale * (image[(i + 1) % 3] * g[(i + 2) % 3] - image[(i + 2) % 3] * g[(i + 1) % 3]);
#endif
}

/* The distance from x to its closest point y on p = 0, or NaN if none is found within `radius` of
   `start`. Newton's method for G (y - x) + lambda grad p = 0 = p, with the cell's metric G. */
static vec distance_to_zero(int degree, const vec *coefficients, vec G[DIM][DIM], const vec *x,
                            const vec *start, vec radius, mask is_open) {
  vec y[DIM], lambda = {0}, result = all(NAN); /* the first step only finds lambda */
  EACH(i, DIM) y[i] = start[i];
  Jet p;
  for (int step = 0; step < 12 && any(is_open); ++step) {
    if (step != 1)
      p = evaluate(degree, coefficients, y);
    const vec *g = p.gradient, scale = 1 / inner(g, g);
    vec H[DIM][DIM], way[DIM], pull[DIM], change[DIM], rest[DIM];
    EACH(i, DIM) {
      EACH(j, DIM) H[i][j] = G[i][j] + lambda * p.hessian[i][j];
      way[i] = x[i] - y[i], change[i] = -p.value * scale * g[i];
    }
    apply(G, way, pull);
    EACH(i, DIM) rest[i] = pull[i] - inner(H[i], change);
    solve_along(H, g, rest, change);
    EACH(i, DIM) rest[i] = pull[i] - inner(H[i], change);
    lambda = inner(g, rest) * scale;
    if (!step)
      continue;
    EACH(i, DIM) y[i] += change[i];
    const vec moved = squared_length(G, start, y);
    const mask has_converged = (mask)(inner(change, change) < 1e-14);
    const mask is_found = is_open & has_converged & (mask)(moved <= radius * radius);
    result = where(is_found, squared_length(G, x, y), result);
    is_open &= ~has_converged & (mask)(moved <= 4 * radius * radius);
  }
  return root(result);
}

/* The first arrays of both routines: the degree and the number of terms; and for each point its
   coordinates, its facet, and the weights of that facet's corners in its foot. Array 4 has those
   corners, in reference coordinates. */
#define DEGREE (((const int64_t *)arrays[0])[0])
#define TERMS (((const int64_t *)arrays[0])[1])

INLINE int32_t load_foot(void **arrays, int64_t point, int lane, vec *x, vec *foot) {
  const int32_t facet = ((const int32_t *)arrays[2])[point];
  const Place *weights = (const Place *)arrays[3] + point;
  const Triangle *corners = (const Triangle *)arrays[4] + facet;
  set_lane(x, lane, ((const Place *)arrays[1])[point].at, DIM);
  EACH(j, DIM) {
    double sum = 0;
    EACH(c, DIM) sum += weights->at[c] * corners->corners[c].at[j];
    foot[j][lane] = sum;
  }
  return facet;
}

/* Arrays 5 to 10: each facet's cell; the cells' coefficients, corners and sizes, and whether they
   touch a wall; and in cells, the distance up to which Newton's method is used, and the two between
   which the zero set's continuation beyond a wall fades. Table: the points' distances. */
ROUTINE(distances_to_zeros) {
  const int64_t *cells = arrays[5], degree = DEGREE, terms = TERMS;
  const double *polynomials = arrays[6], *all_corners = arrays[7], *sizes = arrays[8];
  const char *at_walls = arrays[9];
  const double *limits = arrays[10];
  double *distances = sized(arena, tables, count * sizeof(double));
  vec *coefficients = NEW_ALIGNED(arena, vec, terms);
  for (int64_t first = 0; first < count; first += LANES) {
    vec offset[DIM], start[DIM], corners[DIM + 1][DIM], size, at_wall;
    for (int lane = 0; lane < LANES; ++lane) {
      const int64_t point = item_in(first, lane, count);
      const int64_t cell = cells[load_foot(arrays, point, lane, offset, start)];
      set_lane(corners, lane, all_corners + cell * (DIM + 1) * DIM, (DIM + 1) * DIM);
      for (int t = 0; t < terms; ++t)
        coefficients[t][lane] = polynomials[cell * terms + t];
      size[lane] = sizes[cell], at_wall[lane] = at_walls[cell];
    }
    /* From here on, lengths are in cells. */
    vec edges[DIM][DIM], dual[DIM][DIM], metric[DIM][DIM], x[DIM];
    const vec scale = 1 / size;
    EACH(a, DIM) {
      offset[a] = (offset[a] - corners[0][a]) * scale;
      EACH(j, DIM) {
        edges[j][a] = (corners[j + 1][a] - corners[0][a]) * scale;
        offset[a] -= start[j] * edges[j][a];
      }
    }
    invert(edges, dual);
    EACH(i, DIM) {
      start[i] -= CENTRE, x[i] = start[i] + inner(dual[i], offset);
      apply(edges, edges[i], metric[i]);
    }
    /* The polynomial is trusted for as far as a facet is wide. */
    const vec flat = root(inner(offset, offset)), width = all(1.0 / degree);
    vec curved = distance_to_zero(degree, coefficients, metric, x, start, width,
                                  (mask)(flat < limits[0]));
    const vec share = lesser((limits[2] - flat) / (limits[2] - limits[1]), all(1));
    const mask ends = (mask)(curved != curved) & (mask)(at_wall > 0) & (mask)(share > 0);
    if (any(ends)) {
      const vec beyond =
          distance_to_zero(degree, coefficients, metric, x, start, width + flat, ends);
      curved = where(ends, flat + share * (beyond - flat), curved);
    }
    /* By a kink the polynomial may have a second zero set, or lead away: the facet is nearer. */
    const vec result = size * where((mask)(curved <= flat + width / 4), curved, flat);
    for (int lane = 0; lane < LANES && first + lane < count; ++lane)
      distances[first + lane] = result[lane];
  }
}

#define SLIDES 3
#define REACH 0.25 /* how far a closest point may leave its cell, in barycentric coordinates */

/* Moves feet along their facets until, once curved, they are nearest to their points.
   Arrays 5 to 8, for each facet: its normal on the reference cell, a centre, the coefficients of
   the cell's map from there, and within what distance of the centre a point's foot moves.
   Table: the feet, in reference coordinates. */
ROUTINE(slide_feet) {
  const int64_t degree = DEGREE, terms = TERMS;
  const Place *normals = arrays[5], *centres = arrays[6];
  const double *maps = arrays[7], *reaches = arrays[8];
  Place *feet = sized(arena, tables, count * sizeof(Place));
  vec *coefficients = NEW_ALIGNED(arena, vec, DIM * terms);
  for (int64_t first = 0; first < count; first += LANES) {
    vec x[DIM], y[DIM], normal[DIM], centre[DIM], reach;
    int32_t facets[LANES];
    for (int lane = 0; lane < LANES; ++lane) {
      const int32_t facet = load_foot(arrays, item_in(first, lane, count), lane, x, y);
      set_lane(normal, lane, normals[facet].at, DIM);
      set_lane(centre, lane, centres[facet].at, DIM);
      facets[lane] = facet, reach[lane] = reaches[facet];
    }
    EACH(a, DIM) x[a] -= centre[a];
    const mask is_close = (mask)(inner(x, x) < reach * reach);
    const int slides = degree > 1 && any(is_close) ? SLIDES : 0;
    for (int lane = 0; slides && lane < LANES; ++lane)
      for (int t = 0; t < DIM * terms; ++t)
        coefficients[t][lane] = maps[facets[lane] * DIM * terms + t];
    for (int slide = 0; slide < slides; ++slide) {
      vec at[DIM], offset[DIM], edges[DIM][DIM], dual[DIM][DIM], n[DIM] = {{0}}, step[DIM];
      EACH(j, DIM) at[j] = y[j] - CENTRE;
      for (int a = 0; a < DIM; ++a) {
        const Jet map = evaluate(degree, coefficients + a * terms, at);
        offset[a] = x[a] - map.value;
        EACH(j, DIM) edges[j][a] = map.gradient[j];
      }
      invert(edges, dual);
      EACH(j, DIM) EACH(a, DIM) n[a] += normal[j] * dual[j][a];
      const vec height = inner(offset, n) / inner(n, n);
      EACH(a, DIM) offset[a] -= height * n[a];
      apply(dual, offset, step);
      vec share = all(1), last = all(1), last_step = {0};
      EACH(j, DIM) last -= y[j], last_step -= step[j];
      EACH(j, DIM + 1) {
        const vec slack = (j < DIM ? y[j] : last) + REACH, fall = -(j < DIM ? step[j] : last_step);
        share = where((mask)(fall > 1e-14), lesser(share, slack / fall), share);
      }
      EACH(j, DIM) y[j] = where(is_close, y[j] + greater(share, all(0)) * step[j], y[j]);
    }
    for (int lane = 0; lane < LANES && first + lane < count; ++lane)
      EACH(j, DIM) feet[first + lane].at[j] = y[j][lane];
  }
}
