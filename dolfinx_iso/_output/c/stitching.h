/* Finds which triangles of a soup meet, also where a vertex of one lies on an edge of another. */

typedef struct {
  int from, to, triangle;
  int twin; /* the half-edge that runs the other way, or NONE */
  int next; /* another one from the same vertex, or NONE */
} HalfEdge;

typedef struct {
  Soup soup;
  Welder vertices;
  int num_edges, capacity;
  HalfEdge *edges;
  int *leaving; /* the first half-edge from each vertex */
} Mesh;

static int add_half_edge(Mesh *mesh, int from, int to, int triangle) {
  mesh->edges[mesh->num_edges] = (HalfEdge){from, to, triangle, NONE, mesh->leaving[from]};
  return mesh->leaving[from] = mesh->num_edges++;
}

/* Shorten a half-edge so that it ends at a vertex on it, and return a new one for the rest. */
static int split_half_edge(Mesh *mesh, int e, int vertex) {
  const int rest = add_half_edge(mesh, vertex, mesh->edges[e].to, mesh->edges[e].triangle);
  mesh->edges[e].to = vertex;
  return rest;
}

static int lies_between(const Mesh *mesh, int vertex, int a, int b) {
  const Vec *x = mesh->vertices.x;
  const double reach = 2 * mesh->vertices.roundoff;
  return square(minus(x[vertex], x[a])) < square(minus(x[b], x[a])) &&
         dot(minus(x[vertex], x[a]), minus(x[b], x[a])) > 0 &&
         square(minus(nearest_on_segment(x[a], x[b], x[vertex]), x[vertex])) < reach * reach;
}

/* Pair a half-edge with one that runs back from its end. If `may_split`, the longer is split. */
static int find_twin(Mesh *mesh, int e, int across_labels, int may_split) {
  HalfEdge *edges = mesh->edges;
  const Triangle *triangles = mesh->soup.triangles;
  const int from = edges[e].from, to = edges[e].to, label = triangles[edges[e].triangle].label;
  for (int f = mesh->leaving[to]; f != NONE; f = edges[f].next) {
    if (edges[f].twin != NONE || (!across_labels && triangles[edges[f].triangle].label != label))
      continue;
    if (edges[f].to != from) {
      if (!may_split || mesh->num_edges == mesh->capacity)
        continue;
      if (lies_between(mesh, from, to, edges[f].to))
        split_half_edge(mesh, f, from);
      else if (lies_between(mesh, edges[f].to, to, from))
        e = split_half_edge(mesh, e, edges[f].to);
      else
        continue;
    }
    edges[e].twin = f, edges[f].twin = e;
    return 1;
  }
  return 0;
}

static Mesh stitch(Arena *arena, Soup soup, double roundoff) {
  Mesh mesh = {soup, new_welder(arena, 3 * soup.size, roundoff), 0, 6 * soup.size};
  mesh.edges = NEW(arena, HalfEdge, mesh.capacity);
  mesh.leaving = filled(arena, 3 * soup.size, NONE);
  for (int t = 0; t < soup.size; ++t) {
    int v[3];
    for (int i = 0; i < 3; ++i)
      v[i] = weld(&mesh.vertices, soup.triangles[t].x[i], 0);
    for (int i = 0; i < 3 && v[0] != v[1] && v[1] != v[2] && v[2] != v[0]; ++i)
      add_half_edge(&mesh, v[i], v[(i + 1) % 3], t);
  }
  /* A cap's own edges must cancel before any of them is taken for its border with another. */
  for (int round = 0; round < 4; ++round)
    for (int found = 1; found;) {
      found = 0;
      for (int e = 0; e < mesh.num_edges; ++e)
        while (mesh.edges[e].twin == NONE && find_twin(&mesh, e, round / 2, round % 2))
          found = round % 2;
    }
  return mesh;
}

static int root_of(int *links, int i) {
  while (links[i] != i)
    i = links[i] = links[links[i]];
  return i;
}

/* Number the connected sets of triangles, and return their count. With `smooth`, these are the
   patches: they end at creases, and where the label changes. A triangle without edges gets NONE. */
static int find_connected(Arena *arena, const Mesh *mesh, int smooth, int *numbers) {
  const double crease = 0.87; /* the cosine of a little less than 30° */
  const Triangle *triangles = mesh->soup.triangles;
  int *links = NEW(arena, int, mesh->soup.size), count = 0;
  for (int t = 0; t < mesh->soup.size; ++t)
    links[t] = t, numbers[t] = NONE;
  for (const HalfEdge *e = mesh->edges; e < mesh->edges + mesh->num_edges; ++e) {
    const int s = e->triangle, t = e->twin == NONE ? s : mesh->edges[e->twin].triangle;
    if (!smooth || (triangles[s].label == triangles[t].label &&
                    dot(triangles[s].normal, triangles[t].normal) > crease))
      links[root_of(links, s)] = root_of(links, t);
  }
  for (const HalfEdge *e = mesh->edges; e < mesh->edges + mesh->num_edges; ++e)
    if (numbers[root_of(links, e->triangle)] == NONE)
      numbers[root_of(links, e->triangle)] = count++;
  for (int t = 0; t < mesh->soup.size; ++t)
    numbers[t] = numbers[root_of(links, t)];
  return count;
}
