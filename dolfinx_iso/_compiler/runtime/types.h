/* What Python hands to the C runtime. cffi parses this file too: no directives. */

/* One derivative of one component of an element's basis, as coefficients of the
   barycentric monomials first, ..., first + count - 1. */
typedef struct {
  const double *matrix; /* (count, padded rows) */
  int rows, first, count;
} Table;

/* A frame holds the points' coordinates in one cell: 2 * side for the curved cell, and
   2 * side + 1 for the straight one that background functions live on. An order above zero
   picks that Taylor coefficient along the normal. */
typedef struct {
  Table table;
  int frame, order;
} Basis;

/* A coefficient or the geometry, contracted with its values on the cell; or the normal. */
typedef struct {
  Table table[2]; /* on straight and on curved cells */
  int frame, order;
  int axis; /* of the geometry: physical, then reference, then of the normal; -1 for a coefficient */
  int stride;
} Field;

/* The integrals of some factors against all monomials of one degree. */
typedef struct {
  int frame, order;  /* of the test basis */
  int count, start;  /* of the monomials; and where the first factor's integrals are kept */
  const int *splits; /* (padded count, 2) each monomial as a product of two that the bases have */
  int num_factors;
  const int *factors;
} Moments;

/* One term of a block: test basis * factor * trial basis. */
typedef struct {
  int test, trial, factor;
  int gram;          /* the number of that pair of bases */
  int moments, slot; /* which `Moments` have the factor, and where in their list */
  const int *sums;   /* (test monomials, trial monomials) the number of their product there */
} Product;

/* A dense part of the element tensor. */
typedef struct {
  int rows, cols;
  int symmetric;   /* then half of it is computed */
  int is_balanced; /* whether it is symmetric, and its rows sum to zero */
  int num_products, num_copies;
  const Product *products; /* sorted by test basis */
  const int *copies;       /* (start, row stride, column stride) of its places in the tensor */
} Block;

/* The data that depends on the integrand alone, and on no mesh or region. */
typedef struct {
  void (*pointwise)(int, const double *, const double *, double *);
  int rank, sides, patch, orders;
  int is_constant; /* whether the factors of a straight cell vary only with the weights */
  int num_fields, num_bases, num_factors, num_blocks, num_constants, num_grams, num_moments;
  int moments_size;
  int64_t least_for_moments; /* the number of points from which they pay */
  const Moments *moments;
  const Field *fields;
  const Basis *bases;
  const Block *blocks;
  Table geometry[4]; /* the curved map and its first derivatives */
  int monomials[4];  /* how many each frame needs on a straight cell */
  int max_monomials, max_rows, max_count;
  const int *recursion; /* each monomial as (lower monomial, coordinate) */
  double *work;
  int64_t *placed; /* the term, rule and piece whose points are in `work`; the term of its grams */
} Kernel;

typedef struct {
  int size;
  const double *points, *weights; /* (corners, size) and (size), each with padding at the end */
} Rule;

/* A kernel on a region of a mesh. */
typedef struct Term {
  void (*run)(const struct Term *, double *, const double *, const double *, const int *,
              const int *, const int32_t *);
  const Kernel *kernel;
  int64_t number;          /* from 1 on; no two terms ever have the same */
  const int32_t *ranges;   /* (first piece, count) for each cell or facet of the form's mesh */
  const int32_t *partners; /* if set, the cell beyond each facet that the range is meant for */
  const int32_t *cells;    /* the cell of the region's mesh for each of the form's mesh */
  int corners;
  const double *vertices, *measures, *normals; /* of the pieces, in reference coordinates */
  Rule rules[2];                               /* on straight and on curved cells */
  const double *x;
  const int32_t *dofmap;
  int nodes_per_cell;
  const uint8_t *curved;
  const int *field_offsets;     /* into the packed coefficients */
  const int *constant_offsets;  /* into the packed constants */
  double *values;               /* if set, receives the values at the points; nothing is summed */
  const int64_t *value_offsets; /* the first point of each cell in `values` */
} Term;

/* The cells whose matrices go into that of one of their facets, which saves inserting them. */
typedef struct {
  const int32_t *hosts; /* for each cell: 2 * that local facet + its side, and the cell beyond */
  int rows, cols;       /* of a cell's matrix, in doubles */
  int num_coefficients;
  const int *offsets; /* of each packed coefficient of a cell, and of their end, in doubles */
  double *work;       /* room for both */
} Guests;

/* The terms on cells, on boundary facets and on interior facets. */
typedef struct {
  int cells; /* how many the form's mesh has */
  int count[3];
  const Term *terms[3];
  const Guests *guests; /* if any */
} Terms;
