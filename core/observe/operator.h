/* Observation operators: the Function from a state to one row of a stream. */
#ifndef OBSERVE_OPERATOR_H
#define OBSERVE_OPERATOR_H

#include "models/model.h"
#include "observe/places.h"

/* Each member's predictions of a stream's values: members × rows × width. */
typedef struct {
  const double *values; /* NULL for none */
  size_t members, rows, width;
} Predicted;

/* With neither expressions nor a matrix, the whole state is observed. The operator may keep
 * pointers to these arrays. */
typedef struct {
  const char *const *expressions;
  size_t expression_count;
  bool listed; /* `of` was a list, so a fault's place carries the expression's number */
  const double *matrix;
  size_t matrix_rows;
  const size_t *indices;
  size_t index_count;
  const double *positions; /* position_count × position_dimensions */
  size_t position_count, position_dimensions;
  const Input *covariates; /* that the expressions may name */
  size_t covariate_count;
  Places at; /* the function then reads call->row */
  Predicted predicted;
} OperatorSpec;

/* Neighbouring outputs that observe the same thing. */
typedef struct {
  const char *of;           /* the expression or the variable's name; NULL for rows of a matrix */
  const Variable *variable; /* if the outputs are its own values */
  size_t count;
  bool at_points; /* they are chosen points of a field, which their sites give */
} Quantity;

typedef struct {
  const Function *function;
  const bool *reads; /* for each parameter, whether it may read it; NULL for none */
  const Site *sites; /* one an output, and with `at` that for each row */
  const Quantity *quantities;
  size_t quantity_count; /* 0 if there are too many to be worth listing */
  Places at;
  const bool *left_out;     /* with `at`: the rows that lie outside the field, or in its mask */
  size_t predicted_members; /* 0 unless the predictions were made elsewhere */
} Operator;

static inline const Site *operator_sites(const Operator *observed, size_t row) {
  return observed->sites + (observed->at.count ? row * observed->function->outputs : 0);
}

/* A fault's place is relative to the stream, as in "/of/1" or "/indices/3". */
Status operator_build(Context *context, const Model *model, const OperatorSpec *spec,
                      Operator *result);

#endif
