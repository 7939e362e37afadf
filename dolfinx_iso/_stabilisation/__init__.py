"""Which cut cells need the support of their neighbours, and through which facets they get it."""
