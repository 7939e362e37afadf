/* Takes each group of pieces from its reference cell into space, merges it, and takes it back.
   merging.py has the same rows. */

enum { POINTS, CONNECTIVITY, NODES }; /* the last is scratch space */

typedef struct {
  int32_t group;
  int32_t source; /* on a surface, the given triangle that it lies on */
  Vec x;          /* on the reference cell */
} PointRow;

typedef struct {
  double corners[4][4]; /* barycentric */
} PieceRow;

/* A straight cell: the edges from its first vertex, and the gradients of its coordinates. */
typedef struct {
  Vec edges[3], gradients[3];
} Frame;

static Vec in_space(const Vec *axes, const double *reference) {
  return combination(3, reference, axes);
}

static Vec in_reference(const Frame *frame, Vec x) {
  const Vec *g = frame->gradients;
  return (Vec){dot(g[0], x), dot(g[1], x), dot(g[2], x)};
}

static Frame set_cell(Cell *cell, const Vec *corners, double tolerance) {
  Frame frame;
  const double volume = determinant(corners);
  for (int a = 0; a < 3; ++a)
    frame.edges[a] = minus(corners[a + 1], corners[0]);
  Vec sum = {0, 0, 0};
  for (int a = 0; a < 3; ++a) {
    frame.gradients[a] =
        times(1 / volume, cross(frame.edges[(a + 1) % 3], frame.edges[(a + 2) % 3]));
    sum = plus(sum, frame.gradients[a]);
  }
  cell->size = cbrt(fabs(volume)), cell->tolerance = tolerance * cell->size;
  cell->roundoff = 1e-9 * cell->size + 1e-14 * norm(corners[0]);
  cell->num_planes = 4;
  for (int f = 0; f < 4; ++f) {
    const Vec outward = f ? times(-1, frame.gradients[f - 1]) : sum;
    cell->planes[f] = (Plane){unit(outward), f ? 0 : 1 / norm(sum)};
    cell->facet_tolerances[f] = tolerance * sqrt(norm(outward) * fabs(volume));
  }
  return frame;
}

static void add_facing(Soup *soup, const Vec *x, Vec normal, int label, int source) {
  const int flip = dot(normal_of(x), normal) < 0;
  add_triangle(soup, x[flip], x[!flip], x[2], normal, label, source);
}

/* Give a group a piece of its volume, and its soup the piece's facets on those of the cell. */
static void add_piece(Group *group, const Frame *frame, const PieceRow *row, Soup *soup) {
  Piece *piece = group->pieces + group->num_pieces++;
  Vec *x = piece->x;
  for (int i = 0; i < 4; ++i)
    x[i] = in_space(frame->edges, row->corners[i] + 1);
  if (determinant(x) < 0) {
    const Vec first = x[0];
    x[0] = x[1], x[1] = first;
  }
  group->volume += determinant(x) / 6;
  piece->low = piece->high = x[0];
  for (int i = 1; i < 4; ++i) {
    const Vec low = piece->low, high = piece->high;
    piece->low = (Vec){lesser(low.x, x[i].x), lesser(low.y, x[i].y), lesser(low.z, x[i].z)};
    piece->high = (Vec){greater(high.x, x[i].x), greater(high.y, x[i].y), greater(high.z, x[i].z)};
  }
  for (int f = 0; f < 4; ++f) {
    Vec on[4];
    int count = 0;
    for (int i = 0; i < 4; ++i)
      if (row->corners[i][f] == 0)
        on[count++] = in_space(frame->edges, row->corners[i] + 1);
    if (count == 3)
      add_facing(soup, on, group->cell.planes[f].normal, ~f, NONE);
  }
}

/* Append the group's Lagrange cells to the tables, with one point for the nodes that coincide. */
static void write_group(const Group *group, int index, const Frame *frame, Table *tables) {
  Arena *arena = group->cell.arena;
  const int count = COUNT(group->nodes, Node), first = COUNT(tables + POINTS, PointRow);
  const Node *nodes = (Node *)group->nodes->data;
  Welder welder = new_welder(arena, count, 1e-4 * group->cell.roundoff);
  for (const Node *node = nodes; node < nodes + count; ++node) {
    const int known = welder.size, number = weld(&welder, node->x, node->kind);
    *APPEND(arena, tables + CONNECTIVITY, int32_t) = first + number;
    if (number == known)
      *APPEND(arena, tables + POINTS, PointRow) =
          (PointRow){index, node->source, in_reference(frame, node->x)};
  }
}

/* As `TriangleGroups` in merging.py. */
typedef struct {
  const int32_t (*ranges)[2];
  const int64_t *rows;
  const int8_t *is_reversed;
  const int32_t *labels;
  const double (*corners)[3][4], (*normals)[3];
} Triangles;

/* Add a group's triangles to a soup. Those on the cell's facets only if `with_facets`. */
static void add_triangles(Soup *soup, const Frame *frame, const Triangles *given,
                          const int32_t *range, int with_facets) {
  for (int t = range[0]; t < range[0] + range[1]; ++t) {
    Vec x[3];
    int facets = 15;
    for (int i = 0; i < 3; ++i) {
      const double *at = given->corners[given->rows[t]][i];
      x[i] = in_space(frame->edges, at + 1);
      facets &= (at[0] == 0) | (at[1] == 0) << 1 | (at[2] == 0) << 2 | (at[3] == 0) << 3;
    }
    const Vec normal = unit(in_space(frame->gradients, given->normals[given->rows[t]]));
    if (with_facets || !facets)
      add_facing(soup, x, times(given->is_reversed[t] ? -1 : 1, normal), given->labels[t], t);
  }
}

static void set_bending(Group *group, const Frame *frame, const Triangles *given,
                        const int32_t *range, const Vec (*shifts)[6], double reach) {
  Arena *arena = group->cell.arena;
  int is_bent = 0;
  for (int i = 0; i < 6 * range[1]; ++i)
    is_bent |= square(shifts[range[0] + i / 6][i % 6]) > 0;
  if (!is_bent)
    return;
  Vec(*corners)[3] = take(arena, range[1] * sizeof(Vec[3]));
  for (int t = 0; t < range[1]; ++t)
    for (int i = 0; i < 3; ++i)
      corners[t][i] = in_space(frame->edges, given->corners[given->rows[range[0] + t]][i] + 1);
  Bending *bending = &group->bending;
  *bending = (Bending){new_soup(arena, range[1]), shifts + range[0], corners, range[0], reach};
  bending->known = new_welder(arena, 256, group->cell.roundoff);
  bending->images = NEW(arena, Vec, 256);
  add_triangles(&bending->boundary, frame, given, range, 1);
}

static void merge_volume(Group *group, Soup soup) {
  /* The pieces themselves are no way out if they are to be bent, as the thin ones would fold. */
  const int most = group->bending.boundary.size ? 3 * group->num_pieces + 30 : group->num_pieces;
  group->most_nodes = most * group->element.size;
  if (merge(group, soup) && group->nodes->size && COUNT(group->nodes, Node) <= group->most_nodes)
    return;
  group->nodes->size = 0;
  for (int p = 0; p < group->num_pieces; ++p)
    write_flat(group, group->pieces[p].x, NONE, 0);
}

/* Arrays: the corners of each group's cell; those of `TriangleGroups`, `Tetrahedra` and `Pins` in
   merging.py; the triangles' shifts; the integers and the reals below; the element's arrays. */
ROUTINE(merge_pieces) {
  const Triangles given = {arrays[1], arrays[2], arrays[3], arrays[4], arrays[5], arrays[6]};
  const int32_t(*piece_ranges)[2] = arrays[7], (*pin_ranges)[2] = arrays[9];
  const PieceRow *pieces = arrays[8];
  const Vec *pins = arrays[10];
  const struct {
    int64_t degree, num_corners, size, num_samples, has_shifts;
  } *integers = arrays[12];
  const struct {
    double tolerance, reach;
  } *reals = arrays[13];
  const Element element = {integers->num_corners, integers->size, integers->num_samples,
                           arrays[14],            arrays[15],     arrays[16]};
  for (int64_t index = 0; index < count; ++index, clear(arena)) {
    Group group = {{arena, integers->degree}, element, .nodes = tables + NODES};
    const Vec *corners = (Vec *)arrays[0] + 4 * index;
    const Frame frame = set_cell(&group.cell, corners, reals->tolerance);
    const int32_t *range = given.ranges[index], num_pieces = piece_ranges[index][1];
    Soup soup = new_soup(arena, range[1] + 4 * num_pieces);
    add_triangles(&soup, &frame, &given, range, element.num_corners == 3); /* or caps cover them */
    group.nodes->size = 0;
    if (element.num_corners == 3) {
      group.cell.pins = NEW(arena, Vec, group.cell.num_pins = pin_ranges[index][1]);
      for (int p = 0; p < group.cell.num_pins; ++p)
        group.cell.pins[p] = minus(pins[pin_ranges[index][0] + p], corners[0]);
      /* A surface that stayed as it is would not quite meet that in the next cell. */
      group.most_nodes = element.size * (2 * (range[1] + group.cell.num_pins) + 8);
      merge(&group, soup);
    } else if (num_pieces) { /* the part beyond a subfacet on a facet has none */
      group.pieces = NEW(arena, Piece, num_pieces);
      for (int p = 0; p < num_pieces; ++p)
        add_piece(&group, &frame, pieces + piece_ranges[index][0] + p, &soup);
      if (integers->has_shifts)
        set_bending(&group, &frame, &given, range, arrays[11], reals->reach);
      merge_volume(&group, soup);
    }
    write_group(&group, index, &frame, tables);
  }
}
