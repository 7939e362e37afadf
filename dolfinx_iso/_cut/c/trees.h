/* Keeps a cell's BSP, from which the simplices of a part are made again when they are needed.
   Among many triangles, the simplices take more than ten times the memory of the tree. */

/* The child behind a node follows it in the table. native.py has the same row. */
typedef struct {
  int32_t plane; /* NONE in a leaf */
  int32_t ahead; /* how many rows later the other child comes; in a leaf, its part */
  int32_t parts; /* a bit for each part below it, by that part's number modulo 31 */
} NodeRow;

static int32_t write_tree(Cell *cell, Node *node, int *rows, Table *nodes, Table *planes) {
  const int32_t own = COUNT(nodes, NodeRow);
  NodeRow row = {NONE, 0, 0};
  APPEND(cell->arena, nodes, NodeRow);
  if (node->cutter == NONE) {
    row.ahead = part_of(node)->part, row.parts = 1 << row.ahead % 31;
  } else {
    if (rows[node->cutter] == NONE) {
      rows[node->cutter] = COUNT(planes, Plane);
      *APPEND(cell->arena, planes, Plane) = cell->cutters[node->cutter].plane;
    }
    row.plane = rows[node->cutter];
    row.parts = write_tree(cell, node->children[0], rows, nodes, planes);
    row.ahead = COUNT(nodes, NodeRow) - own;
    row.parts |= write_tree(cell, node->children[1], rows, nodes, planes);
  }
  ((NodeRow *)nodes->data)[own] = row;
  return row.parts;
}

static void keep_tree(Cell *cell, Table *nodes, Table *planes) {
  int *rows = NEW(cell->arena, int, cell->num_cutters);
  for (int c = 0; c < cell->num_cutters; ++c)
    rows[c] = NONE;
  write_tree(cell, cell->root, rows, nodes, planes);
}

static void regrow(Arena *arena, const NodeRow *node, const Plane *planes, int32_t part, Convex set,
                   Table *pieces) {
  if (node->plane == NONE) {
    if (node->ahead == part)
      triangulate(arena, set, pieces);
    return;
  }
  for (int s = BEHIND; s <= AHEAD; ++s) {
    const NodeRow *child = node + (s == BEHIND ? 1 : node->ahead);
    if (child->parts >> part % 31 & 1)
      regrow(arena, child, planes, part, clip(arena, set, planes + node->plane, s), pieces);
  }
}

/* Arrays: some parts, the root of the tree of each, the nodes, the planes, and how many simplices
   to expect. Tables: each part's number of simplices, and those. */
ROUTINE(triangulate_parts) {
  const int32_t *parts = arrays[0], *roots = arrays[1];
  reserve(tables + 1, *(int64_t *)arrays[4] * sizeof(Piece));
  for (int64_t i = 0; i < count; ++i, clear(arena)) {
    const int32_t start = COUNT(tables + 1, Piece);
    regrow(arena, (NodeRow *)arrays[2] + roots[i], arrays[3], parts[i],
           simplex_without(arena, NONE), tables + 1);
    *APPEND(arena, tables, int32_t) = COUNT(tables + 1, Piece) - start;
  }
}
