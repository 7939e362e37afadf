/* Takes data between the nodes of cells and the monomials about their vertices. Needs DIM.

   Both routines start with these arrays: the cells' (nodes, DIM) physical nodes, their corners and
   their vertices; each vertex's radius; each monomial but the first as an earlier one and an axis;
   and the numbers of nodes, of the data's columns, and of the nodes of a blend. There are as many
   monomials as nodes. */

/* (nodes, monomials) their values at the nodes of a cell, about its corner c. */
static void tabulate(void **arrays, int64_t cell, int c, int size, double *restrict values) {
  const double (*nodes)[size][DIM] = arrays[0], (*corners)[DIM + 1][DIM] = arrays[1];
  const int32_t (*vertices)[DIM + 1] = arrays[2], (*recursion)[2] = arrays[4];
  const double scale = 1 / ((const double *)arrays[3])[vertices[cell][c]];
  for (int n = 0; n < size; ++n, values += size) {
    double x[DIM];
    for (int a = 0; a < DIM; ++a)
      x[a] = (nodes[cell][n][a] - corners[cell][c][a]) * scale;
    values[0] = 1;
    for (int m = 1; m < size; ++m)
      values[m] = values[recursion[m][0]] * x[recursion[m][1]];
  }
}

/* Add left * right to the (rows, width) `out`. Entry (i, k) of left is at i * down + k * across. */
static void multiply(const double *left, int down, int across, const double *right, int rows,
                     int depth, int width, double *restrict out) {
  for (int i = 0; i < rows; ++i, out += width) {
    int j = 0;
    for (; j + 4 <= width; j += 4) {
      double sums[4] = {0};
      for (int k = 0; k < depth; ++k)
#pragma omp simd
        for (int l = 0; l < 4; ++l)
          sums[l] += left[i * down + k * across] * right[k * width + j + l];
      for (int l = 0; l < 4; ++l)
        out[j + l] += sums[l];
    }
    for (; j < width; ++j) {
      double sum = 0;
      for (int k = 0; k < depth; ++k)
        sum += left[i * down + k * across] * right[k * width + j];
      out[j] += sum;
    }
  }
}

/* Further arrays: each cell's (nodes, columns) moments against its own basis; whether those are a
   mass matrix, to be turned on both sides; and the vertices' sums, which this adds to. */
ROUTINE(add_moments) {
  const int32_t (*vertices)[DIM + 1] = arrays[2], *sizes = arrays[5];
  const int size = sizes[0], width = sizes[1], is_mass = *(const uint8_t *)arrays[7];
  const double (*moments)[size * width] = arrays[6];
  double (*sums)[size * width] = arrays[8], *values = NEW(arena, double, 2 * size * size);
  for (int64_t cell = 0; cell < count; ++cell)
    for (int c = 0; c <= DIM; ++c) {
      double *turned = memset(values + size * size, 0, is_mass * size * size * sizeof(double));
      tabulate(arrays, cell, c, size, values);
      if (is_mass)
        multiply(moments[cell], size, 1, values, size, size, size, turned);
      multiply(values, 1, size, is_mass ? turned : moments[cell], size, size, width,
               sums[vertices[cell][c]]);
    }
}

/* Further arrays: each vertex's (monomials, columns) fit; and for each corner the matrix that takes
   values at the nodes to those of their product with its hat function. Table: the blends. */
ROUTINE(blend_fits) {
  const int32_t (*vertices)[DIM + 1] = arrays[2], *sizes = arrays[5];
  const int size = sizes[0], width = sizes[1], fine = sizes[2];
  const double (*fits)[size * width] = arrays[6], (*raised)[fine * size] = arrays[7];
  double *values = NEW(arena, double, size * size), *own = NEW(arena, double, size * width);
  double (*blends)[fine * width] = extend(arena, tables, count * sizeof *blends);
  memset(blends, 0, count * sizeof *blends);
  for (int64_t cell = 0; cell < count; ++cell)
    for (int c = 0; c <= DIM; ++c) {
      tabulate(arrays, cell, c, size, values);
      memset(own, 0, size * width * sizeof(double));
      multiply(values, size, 1, fits[vertices[cell][c]], size, size, width, own);
      multiply(raised[c], size, 1, own, fine, size, width, blends[cell]);
    }
}
