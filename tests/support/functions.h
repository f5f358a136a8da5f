/* Checks that every Function must pass. Each call gets exactly the workspace that it asks for,
 * filled with NaN. */
#ifndef SUPPORT_FUNCTIONS_H
#define SUPPORT_FUNCTIONS_H

#include "base/random.h"
#include "models/model.h"

/* A function at a point. `call.work` is ignored. */
typedef struct {
  const Function *f;
  Call call;
  size_t parameter_count;
  const double *x;
} FunctionProbe;

double *random_vector(Context *context, Random *random, size_t size);
double *dirty_work(Context *context, size_t doubles);
/* The largest difference, over the largest entry of `wanted` if that is not zero. */
double relative_error(size_t size, const double *got, const double *wanted);
double *batch_column(Context *context, const double *batch, size_t size, size_t count, size_t j);

/* The spec of a type with every option at its default. */
ModelSpec model_spec(const char *type, double dt);
void set_option(ModelSpec *spec, const char *type, const char *name, double number);
/* The model's step from time 0, with its own parameters. */
FunctionProbe probe_model(Context *context, const Model *model, const double *x);

double *probe_value(Context *context, const FunctionProbe *probe);
double *probe_tangent(Context *context, const FunctionProbe *probe, size_t count, const double *dx,
                      const double *dp);
/* x_bar, followed by p_bar. */
double *probe_adjoint(Context *context, const FunctionProbe *probe, const double *y_bar);

/* In the state, and in each parameter alone. */
void check_tangent(const FunctionProbe *probe, double tolerance);
void check_adjoint(const FunctionProbe *probe, double tolerance);
/* Batches of values and of tangents equal their columns taken one at a time. */
void check_batches(const FunctionProbe *probe, double tolerance);
void check_inverse_adjoint(const FunctionProbe *probe, double tolerance);

#endif
