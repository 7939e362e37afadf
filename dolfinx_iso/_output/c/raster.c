/* A depth buffer. Positions are (right, up, towards the viewer); raster.py has the same rows. */

typedef struct {
  double depth, value; /* the depth is -INFINITY where there is nothing */
  float normal[3];
  int32_t layer;
} Pixel;

static const double SLACK = 1e-9;  /* in barycentric coordinates, so that rounding leaves no gap */
static const double CREASE = 0.88; /* normals with a smaller cosine meet in a sharp edge */

static inline Vec normal_at(const Pixel *p) {
  return (Vec){p->normal[0], p->normal[1], p->normal[2]};
}

/* Draws a triangle whose corners are given in units of the pitch. */
static void draw_triangle(Pixel *image, const int64_t *shape, double pitch, const Vec *x,
                          const Vec *normals, const double *values) {
  const Vec flat = normal_of(x), a = minus(x[1], x[0]), b = minus(x[2], x[0]);
  if (!(fabs(flat.z) > 1e-9) || !isfinite(square(flat)))
    return;
  const Vec mean = plus(normals[0], plus(normals[1], normals[2]));
  const double side = dot(flat, mean) * flat.z < 0 ? -1 : 1; /* of an open surface, both show */
  const int64_t left = greater(ceil(lesser(x[0].x, lesser(x[1].x, x[2].x)) - SLACK), 0);
  const int64_t bottom = greater(ceil(lesser(x[0].y, lesser(x[1].y, x[2].y)) - SLACK), 0);
  const double right = lesser(greater(x[0].x, greater(x[1].x, x[2].x)) + SLACK, shape[1] - 1);
  const double top = lesser(greater(x[0].y, greater(x[1].y, x[2].y)) + SLACK, shape[0] - 1);
  const double scale = 1 / flat.z;
  for (int64_t j = bottom; j <= top; ++j)
    for (int64_t i = left; i <= right; ++i) {
      const double dx = i - x[0].x, dy = j - x[0].y;
      const double u = scale * (dx * b.y - dy * b.x), v = scale * (dy * a.x - dx * a.y);
      if (u < -SLACK || v < -SLACK || u + v > 1 + SLACK)
        continue;
      Pixel *pixel = image + j * shape[1] + i;
      const double depth = pitch * (x[0].z + u * a.z + v * b.z), weights[3] = {1 - u - v, u, v};
      if (depth <= pixel->depth)
        continue;
      const Vec n = times(side, unit(combination(3, weights, normals)));
      const double value = values[0] + u * (values[1] - values[0]) + v * (values[2] - values[0]);
      *pixel = (Pixel){depth, value, {n.x, n.y, n.z}, 0};
    }
}

/* Arrays: the image, which is changed; its shape; its pitch; the numbers of points and of triangles
   in each cell; the corners of those; and the position, normal and value at the cells' points. */
ROUTINE(draw_cells) {
  const int64_t *sizes = arrays[3], (*triangles)[3] = arrays[4];
  for (int64_t c = 0; c < count; ++c)
    for (int64_t t = 0; t < sizes[1]; ++t) {
      Vec x[3], normals[3];
      double values[3];
      for (int k = 0; k < 3; ++k) {
        const int64_t p = c * sizes[0] + triangles[t][k];
        x[k] = ((Vec *)arrays[5])[p], normals[k] = ((Vec *)arrays[6])[p];
        values[k] = ((double *)arrays[7])[p];
      }
      draw_triangle(arrays[0], arrays[1], *(double *)arrays[2], x, normals, values);
    }
}

/* Whether two pixels, which are some steps apart along an axis, show one smooth surface. */
static int is_smooth(const Pixel *p, const Pixel *q, int axis, int steps, double pitch) {
  if (isinf(p->depth) || isinf(q->depth) || dot(normal_at(p), normal_at(q)) < CREASE)
    return 0;
  /* The chord of an arc is normal to the sum of the normals at its ends. */
  const Vec chord = {steps * !axis, steps * axis, (q->depth - p->depth) / pitch};
  return fabs(dot(chord, plus(normal_at(p), normal_at(q)))) < 4;
}

/* Curved cells need not match exactly, and one would see the far side through the cracks.
   Arrays: the image, which is changed; its shape; and its pitch. */
ROUTINE(close_cracks) {
  const int64_t *shape = arrays[1];
  const double pitch = *(double *)arrays[2];
  for (int axis = 0; axis < 2; ++axis)
    for (int64_t j = axis; j < shape[0] - axis; ++j)
      for (int64_t i = !axis; i < shape[1] - !axis; ++i) {
        const int64_t step = axis ? shape[1] : 1;
        Pixel *p = (Pixel *)arrays[0] + j * shape[1] + i, *a = p - step, *b = p + step;
        if (p->depth < lesser(a->depth, b->depth) && !is_smooth(a, p, axis, 1, pitch) &&
            is_smooth(a, b, axis, 2, pitch)) {
          *p = *a;
          p->depth = (a->depth + b->depth) / 2;
        }
      }
}

/* Arrays: the image, its shape and its pitch. Table: for each pixel, whether it is beside a
   silhouette, a sharp edge or another layer. */
ROUTINE(find_edges) {
  const Pixel *image = arrays[0];
  const int64_t *shape = arrays[1];
  int8_t *is_edge = memset(extend(arena, tables, count), 0, count);
  for (int axis = 0; axis < 2; ++axis)
    for (int64_t j = axis; j < shape[0]; ++j)
      for (int64_t i = !axis; i < shape[1]; ++i) {
        const int64_t q = j * shape[1] + i, p = q - (axis ? shape[1] : 1);
        if (isinf(image[p].depth) && isinf(image[q].depth))
          continue;
        if (image[p].layer != image[q].layer ||
            !is_smooth(image + p, image + q, axis, 1, *(double *)arrays[2]))
          is_edge[p] = is_edge[q] = 1;
      }
}
