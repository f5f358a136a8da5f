/* Reads and updates the points that a reference names, for one block of a domain. */
#ifndef EXPR_ACCESS_H
#define EXPR_ACCESS_H

#include "expr/graph.h"
#include "expr/kernels.h"

/* Places `first` to `first` + `count` of a domain's list of points. */
typedef struct {
  const Domain *domain;
  size_t first, count;
} Span;

/* The values, `width` a point: in place if they lie together there, else copied to `buffer`. */
const double *access_read(const Reference *reference, const Span *span, const double *array,
                          size_t width, double *buffer);
/* array += a b, or array -= a b, at the reference's points. */
void access_accumulate(const Reference *reference, const Span *span, bool subtract, Lanes a,
                       Lanes b, double *array);
void access_index(const Reference *reference, const Span *span, double *values);

#endif
