/* Divides cells into parts, subfacets and polygons of their facets. native.py has the same rows. */

enum { PARTS, PIECES, SUBFACETS, POLYGONS, LINES, NAME_SETS, OUTLINES, NODES, PLANES };

typedef struct {
  int32_t cell, material, first, count; /* `first` is a simplex, or the root of a tree */
  double measure;
  Point centroid;
} PartRow;

typedef struct {
  int32_t behind, ahead, face, name_set, triangle;
  double normal[DIM];
  Point corners[DIM];
  double measure;
} SubfacetRow;

typedef struct {
  int32_t facet, part, material, face, name_set, triangle, first, count;
} PolygonRow;

/* A line that bounds a polygon, which lies on this side of the cutter whose id is `face`. The
   plane's values are at the facet's sorted vertices. */
typedef struct {
  int32_t face, side;
  Plane plane;
} LineRow;

typedef struct {
  int32_t cell, face;
} OutlineRow;

/* Where planes almost coincide, a leaf without thickness may cut off a speck, which would be a body
   of its own. So a part with next to no volume that reaches no facet joins one that does reach. */
static void join_specks(Cell *cell, Node *leaves, Table *scratch) {
  for (Node *leaf = leaves; leaf; leaf = leaf->next)
    for (int p = 0; p < leaf->set.size && !part_of(leaf)->is_open; ++p)
      for (int f = 0; f < N; ++f)
        part_of(leaf)->is_open |= leaf->set.points[p].at[f] == 0;
  const double least = ASIDE * cell->roundoff * length_of(cell->gradients[0]);
  for (Node *part = leaves; part; part = part->next) {
    if (part->joined != part || part->is_open)
      continue;
    Node *host = NULL;
    const int64_t size = scratch->size;
    for (Node *leaf = leaves; leaf; leaf = leaf->next)
      if (part_of(leaf) == part)
        triangulate(cell->arena, leaf->set, scratch);
      else if (leaf->is_open && leaf->material == part->material)
        host = leaf;
    double volume = 0;
    for (; scratch->size > size; scratch->size -= sizeof(Piece))
      volume += ((Piece *)(scratch->data + scratch->size))[-1].measure;
    part->joined = host && volume < least ? host : part;
  }
}

/* Write the parts with their simplices, or with the tree that these can be made from. */
static void write_parts(Cell *cell, int index, Node *leaves, int as_tree, Table *tables) {
  for (Node *first = leaves; first; first = first->next) {
    Node *const part = part_of(first);
    if (part->part != NONE)
      continue;
    part->part = COUNT(tables + PARTS, PartRow);
    const int start = COUNT(tables + PIECES, Piece);
    for (Node *leaf = first; leaf; leaf = leaf->next)
      if (part_of(leaf) == part)
        triangulate(cell->arena, leaf->set, tables + PIECES);
    PartRow row = {index, part->material, start, COUNT(tables + PIECES, Piece) - start};
    const Piece *pieces = (Piece *)tables[PIECES].data + start;
    for (const Piece *piece = pieces; piece < pieces + row.count; ++piece)
      row.measure += piece->measure;
    for (const Piece *piece = pieces; piece < pieces + row.count; ++piece) {
      const double weight = piece->measure / row.measure / N;
      for (int c = 0; c < N; ++c)
        for (int i = 0; i < N; ++i)
          row.centroid.at[i] += weight * piece->corners[c].at[i];
    }
    if (as_tree)
      row.first = COUNT(tables + NODES, NodeRow), tables[PIECES].size = 0;
    *APPEND(cell->arena, tables + PARTS, PartRow) = row;
  }
  if (as_tree)
    keep_tree(cell, tables + NODES, tables + PLANES);
}

/* Write a polygon's subfacets, unless the table is NULL. Returns their measure. */
static double write_subfacet(Cell *cell, const Cutter *cutter, const Polygon *polygon,
                             Table *table) {
  const double *values = cutter->plane.values;
  Node *const *sides = polygon->sides;
  SubfacetRow row = {sides[0]->part, sides[1]->part, cutter->face, polygon->name_set,
                     polygon->triangle};
  int apex = 0;
  double slope = 0, total = 0;
  for (int i = 1; i < N; ++i) {
    apex = fabs(values[i]) > fabs(values[apex]) ? i : apex;
    row.normal[i - 1] = values[i] - values[0];
    slope += row.normal[i - 1] * row.normal[i - 1];
  }
  slope = sqrt(slope);
  for (int a = 0; a < DIM; ++a)
    row.normal[a] /= slope;
  for (int number = 0; number + DIM <= polygon->set.size; ++number) {
    /* The subfacet's measure follows from the volume of its cone to the farthest vertex. */
    Point cone[N] = {{{0}}};
    fan(polygon->set, number, cone);
    cone[DIM].at[apex] = 1;
    row.measure = share_of(cone) / (DIM - 1) * (slope / fabs(values[apex]));
    memcpy(row.corners, cone, sizeof row.corners);
    total += row.measure;
    if (row.measure > 0 && table)
      *APPEND(cell->arena, table, SubfacetRow) = row;
  }
  return total;
}

/* Name the polygons that lie between materials, and append them to a list at its `end`. */
static void list_named(Cell *cell, const Carrier *carrier, Polygon *polygons, Nearby nearby,
                       Polygon **end) {
  while (*end)
    end = &(*end)->next;
  for (Polygon *p = polygons; p; p = p->next)
    if (p->sides[0]->material != p->sides[1]->material)
      for (Polygon *q = named(cell, carrier, p, nearby); q; q = q->next)
        if (q->name_set != COVERED)
          *end = q, end = &q->next;
  *end = NULL;
}

/* Write the polygons of a triangle; as one, if only the buckets have divided it. */
static void write_triangle(Cell *cell, const Fragment *fragment, Table *table) {
  const Cutter *cutter = cell->cutters + fragment->triangle->cutter;
  const Polygon *polygons = fragment->triangle->polygons;
  if (polygons && polygons->next) {
    Polygon whole = *polygons;
    whole.set = fragment->set;
    const double measure = write_subfacet(cell, cutter, &whole, NULL);
    double rest = measure;
    for (const Polygon *p = polygons; p; p = p->next)
      rest -= are_alike(p, &whole) ? write_subfacet(cell, cutter, p, NULL) : INFINITY;
    if (fabs(rest) <= 1e-12 * measure) {
      write_subfacet(cell, cutter, &whole, table);
      return;
    }
  }
  for (const Polygon *p = polygons; p; p = p->next)
    write_subfacet(cell, cutter, p, table);
}

/* The fragments that lie on cutter c, or on whose planes c's `own` fragment lies. One of the two
   tests is enough, as the plane of a needle-shaped triangle is inaccurate far from it. */
static Fragment *lying_on(Cell *cell, int c, const Fragment *own, const Fragment *fragments) {
  Fragment *found = NULL;
  for (const Fragment *s = fragments; s; s = s->next)
    if (s != own &&
        (lies_flat_on(cell, c, s) || (own && lies_flat_on(cell, s->triangle->cutter, own))))
      found = prepend(cell, s->set, s->triangle, found);
  return found;
}

/* Where a triangle is too close to a facet for a leaf between them, it counts as lying there. */
static void leave_to_facets(Cell *cell, const Polygon *polygons, Member *triangle) {
  for (const Polygon *p = polygons; p; p = p->next)
    for (int f = 0; f < N && p->sides[0]->material == p->sides[1]->material; ++f) {
      const double slope = length_of(cell->gradients[f]);
      int hugs = fabs(dot(cell->gradients[f].at, cell->cutters[triangle->cutter].gradient.at)) >
                 0.999 * slope;
      for (int point = 0; point < p->set.size; ++point)
        hugs &= p->set.points[point].at[f] < ASIDE * cell->roundoff * slope;
      if (hugs && !(cell->flats[f] && cell->flats[f]->triangle == triangle))
        cell->flats[f] = prepend(cell, p->set, triangle, cell->flats[f]);
    }
}

static void write_subfacets(Cell *cell, NameSets *name_sets, Table *tables) {
  int8_t *behind = memset(NEW(cell->arena, int8_t, cell->num_level_sets), 0, cell->num_level_sets);
  Carrier carrier = {name_sets, behind};
  for (int c = 0; c < cell->num_level_sets; behind[c++] = 0) {
    if (!cell->cutters[c].splits)
      continue;
    behind[c] = BEHIND;
    carrier.normal = cell->shells ? unit(cell->cutters[c].gradient) : carrier.normal;
    const Nearby nearby = with_marks(cell, (Nearby){lying_on(cell, c, NULL, cell->fragments)}, c);
    Polygon *whole = new_polygon(cell, section(cell->arena, &cell->cutters[c].plane));
    Polygon *found = NULL;
    list_named(cell, &carrier, follow(cell, whole, c, cell->root, cell->root), nearby, &found);
    for (; found; found = found->next)
      write_subfacet(cell, cell->cutters + c, found, tables + SUBFACETS);
  }
  for (const Bucket *bucket = cell->buckets; bucket; bucket = bucket->next)
    for (const Fragment *s = bucket->fragments; s; s = s->next) {
      const int c = s->triangle->cutter;
      carrier.normal = cell->cutters[c].gradient, carrier.own = s->triangle;
      for (int l = 0; l < cell->num_level_sets; ++l)
        behind[l] = lies_flat_on(cell, l, s) *
                    (dot(cell->cutters[l].gradient.at, carrier.normal.at) > 0 ? BEHIND : AHEAD);
      const Nearby nearby = {lying_on(cell, c, s, bucket->fragments), NULL,
                             prepend(cell, s->set, s->triangle, NULL)};
      Polygon *whole = new_polygon(cell, s->set);
      Polygon *polygons = follow_aside(cell, whole, carrier.normal, cell->root, 0);
      leave_to_facets(cell, polygons, s->triangle);
      list_named(cell, &carrier, polygons, with_marks(cell, nearby, c), &s->triangle->polygons);
    }
  for (const Fragment *s = cell->fragments; s; s = s->next)
    write_triangle(cell, s, tables + SUBFACETS);
}

static void write_polygon(Cell *cell, PolygonRow row, const Polygon *polygon, const int *corners,
                          Table *tables) {
  row.part = polygon->sides[0]->part, row.material = polygon->sides[0]->material;
  row.name_set = polygon->name_set, row.triangle = polygon->triangle;
  row.first = COUNT(tables + LINES, LineRow);
  for (const Bound *bound = polygon->bounds; bound; bound = bound->next)
    ++row.count;
  LineRow *line = extend(cell->arena, tables + LINES, row.count * sizeof(LineRow));
  int place = row.count; /* in the order in which they have cut */
  for (const Bound *bound = polygon->bounds; bound; bound = bound->next) {
    const Cutter *cutter = cell->cutters + bound->cutter;
    line[--place] = (LineRow){cutter->id, bound->side, {{0}, cutter->plane.tolerance}};
    for (int i = 0; i < DIM; ++i)
      line[place].plane.values[i] = cutter->plane.values[corners[i]];
  }
  *APPEND(cell->arena, tables + POLYGONS, PolygonRow) = row;
}

/* On a facet where faces vanish, the polygons get the names that a subfacet there would have. */
static void write_facet(Cell *cell, NameSets *name_sets, int index, int facet, Table *tables) {
  int corners[DIM];
  sort_facet(cell, facet, corners);
  PolygonRow row = {index * N + facet, NONE, NONE, NONE, NONE, NONE, 0, 0};
  int8_t *behind = NEW(cell->arena, int8_t, cell->num_level_sets);
  Carrier carrier = {name_sets, behind};
  Nearby nearby = {cell->flats[facet], NULL, NULL};
  if (cell->shells) {
    carrier.normal = unit(along(carrier.normal, -1, cell->gradients[facet]));
    nearby = with_marks(cell, nearby, NONE);
    row.face = nearby.flats ? cell->cutters[nearby.flats->triangle->cutter].face : NONE;
  }
  for (int c = cell->num_level_sets - 1; c >= 0; --c) {
    const Cutter *cutter = cell->cutters + c;
    behind[c] =
        (cutter->zero_facets >> facet & 1) * (cutter->plane.values[facet] < 0 ? BEHIND : AHEAD);
    row.face = behind[c] ? cutter->face : row.face;
  }
  Polygon *whole = new_polygon(cell, simplex_without(cell->arena, facet));
  for (Polygon *p = follow(cell, whole, NONE, cell->root, cell->root); p; p = p->next)
    if (row.face == NONE)
      write_polygon(cell, row, p, corners, tables);
    else
      for (Polygon *q = named(cell, &carrier, p, nearby); q; q = q->next)
        write_polygon(cell, row, q, corners, tables);
}

/* Arrays: where each cell's program starts; the tokens; the vertex values and the fills, by the
   tokens' rows; each cell's vertex numbers and resolution; the void, and whether to keep trees. If
   there are shells, also: the shells, the cells' corners, and the roundoff. Tables: see the enum at
   the top. */
ROUTINE(divide_cells) {
  const int64_t *starts = arrays[0];
  const double *resolutions = arrays[5];
  const int as_trees = ((int64_t *)arrays[6])[1];
  reserve(tables + PIECES, !as_trees * count * 3 * DIM * sizeof(Piece));
  reserve(tables + SUBFACETS, count * DIM * sizeof(SubfacetRow));
  reserve(tables + POLYGONS, count * 2 * N * sizeof(PolygonRow));
  reserve(tables + LINES, count * 2 * N * sizeof(LineRow));
  NameSets name_sets = {tables + NAME_SETS, 0, 0};
  for (int64_t index = 0; index < count; ++index, clear(arena)) {
    Cell cell = {.arena = arena, .nothing = *(int64_t *)arrays[6]};
    cell.numbers = (int64_t *)arrays[4] + index * N;
    const Program given = {starts[index + 1] - starts[index], (Token *)arrays[1] + starts[index]};
    if (add_level_sets(&cell, given, arrays[2], arrays[3], resolutions[index])) {
      cell.shells = arrays[7], cell.corners = (Place *)arrays[8] + index * N;
      cell.roundoff = *(double *)arrays[9];
      add_shells(&cell);
    }
    cell.root = plant(&cell);
    if (cell.num_cutters > 1)
      join_leaves(&cell, cell.root, NULL);
    Node *const leaves = list_leaves(cell.root, NULL);
    if (cell.shells)
      join_specks(&cell, leaves, tables + PIECES);
    write_parts(&cell, index, leaves, as_trees, tables);

    name_sets.first_of_cell = COUNT(name_sets.rows, NameSetRow);
    write_subfacets(&cell, &name_sets, tables);
    for (int facet = 0; facet < N; ++facet)
      write_facet(&cell, &name_sets, index, facet, tables);
    for (int c = 0; c < cell.num_level_sets; ++c)
      if (cell.cutters[c].is_outline)
        *APPEND(arena, tables + OUTLINES, OutlineRow) = (OutlineRow){index, cell.cutters[c].face};
  }
}
