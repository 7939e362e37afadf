/* Divides a polygon into quadratic triangles on its patch, which may be the bases of a cone. */

#define MOST_CORNERS 20

/* A quadratic triangle or tetrahedron: x[i][i] is a corner, and x[i][j] the middle of an edge. */
typedef struct {
  Vec x[4][4];
  const Edge *edges[4][4];
  int vertices[3];
  const Polygon *base; /* of the first three corners */
} Simplex;

/* A point from which a fan or a cone spreads. */
typedef struct {
  Vec x, normal;
  int vertex;        /* NONE unless it is a corner of polygons */
  const Polygon *on; /* the polygon that it is the centre of, if any */
  const Edge **rays; /* its edge to each vertex */
} Apex;

static void set_edge(Simplex *simplex, int i, int j, const Edge *edge) {
  simplex->edges[i][j] = simplex->edges[j][i] = edge;
  simplex->x[i][j] = simplex->x[j][i] = edge->middle;
}

static Vec position(const Simplex *simplex, int count, const double *w) {
  Vec sum = {0, 0, 0};
  for (int i = 0; i < count; ++i)
    for (int j = 0; j <= i; ++j)
      sum = along(sum, i == j ? w[i] * (2 * w[i] - 1) : 4 * w[i] * w[j], simplex->x[i][j]);
  return sum;
}

/* The corners of the straight simplex that has a quadratic one's derivative at its node (i, j). */
static void linearise(const Simplex *simplex, int count, int i, int j, Vec *corners) {
  for (int c = 0; c < count; ++c)
    corners[c] = minus(times(2, plus(simplex->x[c][i], simplex->x[c][j])), simplex->x[c][c]);
}

static Edge *new_edge(const Cell *cell, Vec a, Vec b, Vec sag, const Polygon *on) {
  Edge *edge = NEW(cell->arena, Edge, 1);
  *edge = (Edge){{a, b}, plus(between(a, b, 0.5), sag), .on = on};
  if (on)
    edge->normal = on->is_cap ? on->sides->normal : project(on->patch, &edge->middle)->normal;
  edge->middle = cell->degree > 1 ? edge->middle : between(a, b, 0.5);
  return edge;
}

/* The side or diagonal between two corners. */
static const Edge *edge_between(const Cell *cell, Polygon *polygon, int i, int j) {
  const int n = polygon->size;
  if ((i + 1) % n == j || (j + 1) % n == i)
    return polygon->sides + ((i + 1) % n == j ? i : j);
  if (!polygon->diagonals)
    polygon->diagonals = memset(NEW(cell->arena, Edge *, n * n), 0, n * n * sizeof(Edge *));
  if (polygon->diagonals[n * i + j])
    return polygon->diagonals[n * i + j];
  /* It bends with the sides that run along it, or it would leave a narrow polygon. */
  const Vec a = polygon->sides[i].ends[0], b = polygon->sides[j].ends[0];
  const int beside[4] = {i, (i + n - 1) % n, j, (j + n - 1) % n};
  Vec sag = {0, 0, 0};
  for (int s = 0; s < 4; ++s) {
    const Edge *side = polygon->sides + beside[s];
    const Vec chord = minus(side->ends[1], side->ends[0]);
    const double share = (s == 0 || s == 3 ? 1 : -1) * dot(minus(b, a), chord) / square(chord);
    sag = along(sag, share > 1 ? 0.5 : share > 0 ? share * share / 2 : 0, sag_of(side));
  }
  return polygon->diagonals[n * i + j] = polygon->diagonals[n * j + i] =
             new_edge(cell, a, b, sag, polygon);
}

static inline Vec normal_at(const Polygon *polygon, int corner) {
  return polygon->outline.normals[polygon->corners[corner]];
}

/* How badly a triangle fits its patch, given the normals at its corners. Infinite if it folds. */
static double misfit(const Cell *cell, const Simplex *triangle, const Vec *normals) {
  double sum = 0, perimeter = 0;
  for (int i = 0; i < 3; ++i)
    perimeter += norm(minus(triangle->x[i][i], triangle->x[(i + 1) % 3][(i + 1) % 3]));
  for (int i = 0; i < 3; ++i)
    for (int j = 0; j <= i; ++j) {
      Vec corners[3];
      linearise(triangle, 3, i, j, corners);
      const Vec normal = normal_of(corners);
      const double area = dot(normal, i == j ? normals[i] : triangle->edges[i][j]->normal);
      if (!(area > 0.1 * cell->roundoff * perimeter))
        return INFINITY;
      sum += 1 - area / norm(normal) + 1e-3 * log(perimeter * perimeter / area);
      sum += i == j ? 0 : 0.01 * norm(sag_of(triangle->edges[i][j])) / cell->tolerance;
    }
  return sum;
}

/* How much a tetrahedron's Jacobian falls below that of its corners. Infinite if it folds. */
static double distortion(const Cell *cell, const Simplex *cone) {
  Vec corners[4] = {cone->x[0][0], cone->x[1][1], cone->x[2][2], cone->x[3][3]};
  const double straight = -determinant(corners); /* as the base faces away from the apex */
  if (!(straight > cell->roundoff * norm(normal_of(corners))))
    return INFINITY;
  double least = 1;
  for (int i = 0; i < 4; ++i)
    for (int j = 0; j <= i; ++j) {
      linearise(cone, 4, i, j, corners);
      least = lesser(least, -determinant(corners) / straight);
    }
  return least > 0.05 ? 0.1 * (1 - least) : INFINITY;
}

/* Make the triangle of three corners, or its cone to an apex, and return its cost. */
static double span(const Cell *cell, Polygon *polygon, const int *corners, const Apex *apex,
                   Simplex *simplex) {
  Vec normals[3];
  simplex->base = polygon;
  for (int i = 0; i < 3; ++i) {
    simplex->x[i][i] = polygon->sides[corners[i]].ends[0];
    simplex->vertices[i] = vertex_of(polygon, corners[i]);
    normals[i] = normal_at(polygon, corners[i]);
    const int j = (i + 1) % 3;
    set_edge(simplex, i, j, edge_between(cell, polygon, corners[i], corners[j]));
    if (apex)
      simplex->x[3][3] = apex->x, set_edge(simplex, i, 3, apex->rays[simplex->vertices[i]]);
  }
  const double cost = apex ? distortion(cell, simplex) : 0;
  return cost < INFINITY ? cost + misfit(cell, simplex, normals) : cost;
}

/* Write the size - 2 simplices of the cheapest triangulation. Returns whether there is one. */
static int triangulate(const Cell *cell, Polygon *polygon, const Apex *apex, Simplex *simplices) {
  const int n = polygon->size;
  double costs[MOST_CORNERS][MOST_CORNERS]; /* of the corners from one to the other */
  int tips[MOST_CORNERS][MOST_CORNERS];
  for (int gap = 1; gap < n; ++gap)
    for (int i = 0, j = gap; j < n; ++i, ++j) {
      costs[i][j] = gap == 1 ? 0 : INFINITY;
      for (int k = i + 1; k < j; ++k) {
        double cost = costs[i][k] + costs[k][j];
        if (cost < costs[i][j] &&
            (cost += span(cell, polygon, (int[]){i, k, j}, apex, simplices)) < costs[i][j])
          costs[i][j] = cost, tips[i][j] = k;
      }
    }
  if (costs[0][n - 1] == INFINITY)
    return 0;
  int due[MOST_CORNERS][2] = {{0, n - 1}};
  for (int count = 1; count;) {
    const int i = due[--count][0], j = due[count][1], k = tips[i][j];
    span(cell, polygon, (int[]){i, k, j}, apex, simplices++);
    if (k - i > 1)
      due[count][0] = i, due[count++][1] = k;
    if (j - k > 1)
      due[count][0] = k, due[count++][1] = j;
  }
  return 1;
}

/* The corner of a polygon that is an apex, or NONE. */
static int corner_at(const Polygon *polygon, const Apex *apex) {
  for (int i = 0; i < polygon->size; ++i)
    if (vertex_of(polygon, i) == apex->vertex)
      return i;
  return NONE;
}

/* Write the triangles from a polygon's corner or centre, and return their count; 0 if one folds. */
static int fan(const Cell *cell, const Polygon *polygon, const Apex *apex, Simplex *triangles) {
  const int own = corner_at(polygon, apex);
  int count = 0;
  for (int i = 0, j = 1; i < polygon->size; j = (++i + 1) % polygon->size) {
    if (i == own || j == own)
      continue;
    Simplex *triangle = triangles + count++;
    const Edge *side = polygon->sides + i;
    triangle->base = polygon;
    triangle->x[0][0] = side->ends[0], triangle->x[1][1] = side->ends[1];
    triangle->x[2][2] = apex->x;
    set_edge(triangle, 0, 1, side);
    set_edge(triangle, 0, 2, apex->rays[vertex_of(polygon, i)]);
    set_edge(triangle, 1, 2, apex->rays[vertex_of(polygon, j)]);
    /* An edge that is a side of another polygon has that one's normal. */
    Edge rays[2] = {*triangle->edges[0][2], *triangle->edges[1][2]};
    Simplex own_view = *triangle;
    const Vec normals[3] = {normal_at(polygon, i), normal_at(polygon, j),
                            own == NONE ? apex->normal : normal_at(polygon, own)};
    for (int r = 0; r < 2; ++r)
      rays[r].normal = unit(plus(normals[r], normals[2])), set_edge(&own_view, r, 2, rays + r);
    if (misfit(cell, &own_view, normals) == INFINITY)
      return 0;
  }
  return count;
}

/* Whether all of a patch is within the tolerance of the first three corners of some simplices. */
static int covers(const Cell *cell, Soup patch, const Simplex *simplices, int count) {
  for (const Triangle *t = patch.triangles; t < patch.triangles + patch.size; ++t)
    for (int sample = 0; sample < 2; ++sample) {
      const Vec x = sample ? t->x[1] : t->centre;
      double least = INFINITY;
      for (const Simplex *s = simplices; s < simplices + count && least > cell->tolerance; ++s) {
        const Vec corners[3] = {s->x[0][0], s->x[1][1], s->x[2][2]};
        double w[3] = {1, 0, 0};
        Vec gap = minus(x, corners[0]);
        for (int step = 0; step < 4 && square(gap) > cell->tolerance * cell->tolerance; ++step) {
          add_step(corners, gap, w);
          const double total = greater(w[0], 0) + greater(w[1], 0) + greater(w[2], 0);
          for (int i = 0; i < 3; ++i)
            w[i] = greater(w[i], 0) / total;
          gap = minus(x, position(s, 3, w));
        }
        least = lesser(least, norm(gap));
      }
      /* The sides may use up the tolerance by themselves. */
      if (least > 1.5 * cell->tolerance)
        return 0;
    }
  return 1;
}

static Vec mean_corner(const Polygon *polygon) {
  Vec sum = {0, 0, 0};
  for (int i = 0; i < polygon->size; ++i)
    sum = along(sum, 1. / polygon->size, polygon->sides[i].ends[0]);
  return sum;
}

static Apex centre_of(const Polygon *polygon) {
  Apex centre = {mean_corner(polygon), .vertex = NONE, .on = polygon};
  centre.normal = project(polygon->patch, &centre.x)->normal;
  return centre;
}

/* Give an apex its edges to the corners of the polygons: a side, or else a diagonal, if any is. */
static void find_rays(const Cell *cell, Polygon *polygons, Apex *apex) {
  for (Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size; ++i)
      apex->rays[vertex_of(p, i)] = NULL;
  for (Polygon *p = polygons; p; p = p->next)
    for (int own = corner_at(p, apex), i = 0; i < p->size; ++i) {
      const Edge **ray = apex->rays + vertex_of(p, i);
      if (p == apex->on)
        *ray = new_edge(cell, apex->x, p->sides[i].ends[0], (Vec){0, 0, 0}, p);
      else if (own != NONE && i != own && !(*ray && (*ray)->line.length))
        *ray = edge_between(cell, p, own, i);
    }
  for (Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size; ++i)
      if (!apex->rays[vertex_of(p, i)])
        apex->rays[vertex_of(p, i)] =
            new_edge(cell, apex->x, p->sides[i].ends[0], (Vec){0, 0, 0}, NULL);
}
