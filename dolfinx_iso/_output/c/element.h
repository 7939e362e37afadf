/* The Lagrange triangle or tetrahedron that is written. */

/* A node of one Lagrange cell. Nodes of the same kind may share a point. */
typedef struct {
  Vec x;
  int source, kind;
} Node;

/* The Lagrange cell, with the derivatives of its basis at the points of a quadrature rule. */
typedef struct {
  int num_corners, size, num_samples;
  const double *nodes;       /* (size, num_corners) barycentric */
  const double *derivatives; /* (num_corners - 1, size, num_samples) */
  const double *weights;     /* which sum to one, and are zero at points that only test for folds */
} Element;

/* The volume or area of a Lagrange cell; NAN if its Jacobian falls to `margin` times its mean. */
static double measure_of(const Element *element, const Node *nodes, double margin) {
  const int dim = element->num_corners - 1, count = element->num_samples;
  double tangents[3][3][count];
  memset(tangents, 0, sizeof tangents);
  for (int a = 0; a < dim; ++a)
    for (int i = 1; i < element->size; ++i) {
      const double *slopes = element->derivatives + (a * element->size + i) * count;
      const Vec x = minus(nodes[i].x, nodes->x);
#pragma omp simd
      for (int q = 0; q < count; ++q) {
        tangents[a][0][q] += slopes[q] * x.x;
        tangents[a][1][q] += slopes[q] * x.y;
        tangents[a][2][q] += slopes[q] * x.z;
      }
    }
  double sum = 0, least = INFINITY;
  Vec first;
  for (int q = 0; q < count; ++q) {
    Vec along_axes[3];
    for (int a = 0; a < 3; ++a)
      along_axes[a] = (Vec){tangents[a][0][q], tangents[a][1][q], tangents[a][2][q]};
    const Vec normal = cross(along_axes[0], along_axes[1]);
    first = q ? first : unit(normal);
    const double density = dim == 3 ? dot(normal, along_axes[2]) / 6 : dot(normal, first) / 2;
    sum += element->weights[q] * density, least = lesser(least, density);
  }
  return least > margin * fabs(sum) ? sum : NAN;
}
