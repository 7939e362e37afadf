/* Takes each group of pieces from its reference cell into space, merges it, and takes it back. */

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
    piece->low = (Vec){fmin(low.x, x[i].x), fmin(low.y, x[i].y), fmin(low.z, x[i].z)};
    piece->high = (Vec){fmax(high.x, x[i].x), fmax(high.y, x[i].y), fmax(high.z, x[i].z)};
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

/* Arrays: the corners of each group's cell; those of `TriangleGroups` and of `Tetrahedra` in merging.py;
   the settings below; the tolerance in cell sizes; the element's three arrays; and the first and
   the number of each group's pins, and their positions. */
ROUTINE(merge_pieces) {
  const int32_t(*triangle_ranges)[2] = arrays[1], (*piece_ranges)[2] = arrays[7];
  const int64_t *rows = arrays[2];
  const int8_t *is_reversed = arrays[3];
  const int32_t *labels = arrays[4];
  const double(*corners)[3][4] = arrays[5], (*normals)[3] = arrays[6];
  const struct {
    int64_t degree, num_corners, size, num_samples, has_shifts;
  } *settings = arrays[9];
  const Element element = {settings->num_corners, settings->size, settings->num_samples,
                           arrays[11],            arrays[12],     arrays[13]};
  for (int64_t index = 0; index < count; ++index, clear(arena)) {
    Group group = {{arena, settings->degree}, element, .nodes = tables + NODES};
    const Frame frame = set_cell(&group.cell, (Vec *)arrays[0] + 4 * index, *(double *)arrays[10]);
    const int32_t *pin_range = (int32_t *)arrays[14] + 2 * index;
    group.cell.pins = NEW(arena, Vec, group.cell.num_pins = pin_range[1]);
    for (int p = 0; p < pin_range[1]; ++p)
      group.cell.pins[p] = minus(((Vec *)arrays[15])[pin_range[0] + p], ((Vec *)arrays[0])[4 * index]);
    const int first = triangle_ranges[index][0], num_triangles = triangle_ranges[index][1];
    const int num_pieces = piece_ranges[index][1];
    Soup soup = new_soup(arena, num_triangles + 4 * num_pieces);
    Vec(*in_cell)[3] = take(arena, num_triangles * sizeof(Vec[3]));
    const Vec(*shifts)[6] = (Vec(*)[6])arrays[16] + first;
    int is_bent = 0;
    for (int i = 0; i < 6 * num_triangles && settings->has_shifts; ++i)
      is_bent |= square(shifts[i / 6][i % 6]) > 0;
    group.bending = (Bending){new_soup(arena, is_bent * num_triangles), shifts, in_cell, first, ((double *)arrays[10])[1]};
    for (int t = first; t < first + num_triangles; ++t) {
      Vec *x = in_cell[t - first];
      int facets = 15;
      for (int i = 0; i < 3; ++i) {
        const double *at = corners[rows[t]][i];
        x[i] = in_space(frame.edges, at + 1);
        facets &= (at[0] == 0) | (at[1] == 0) << 1 | (at[2] == 0) << 2 | (at[3] == 0) << 3;
      }
      const Vec normal =
          times(is_reversed[t] ? -1 : 1, unit(in_space(frame.gradients, normals[rows[t]])));
      if (!num_pieces || !facets) /* a cap will cover the others */
        add_facing(&soup, x, normal, labels[t], t);
      if (is_bent)
        add_facing(&group.bending.boundary, x, normal, labels[t], t);
    }
    group.pieces = NEW(arena, Piece, num_pieces);
    for (int p = 0; p < num_pieces; ++p)
      add_piece(&group, &frame, (PieceRow *)arrays[8] + piece_ranges[index][0] + p, &soup);

    /* A surface that stayed as it is would not quite meet that in the next cell. */
    group.most_nodes = element.size * (is_bent ? 3 * num_pieces + 30 : num_pieces ? num_pieces : 2 * (num_triangles + pin_range[1]) + 8);
    group.nodes->size = 0;
    if (!merge(&group, soup) ||
        (num_pieces && (!group.nodes->size || COUNT(group.nodes, Node) > group.most_nodes))) {
      group.nodes->size = 0;
      for (int p = 0; p < num_pieces; ++p)
        write_flat(&group, group.pieces[p].x, NONE, 0);
    }
    write_group(&group, index, &frame, tables);
  }
}
