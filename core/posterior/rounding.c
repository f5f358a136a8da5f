#include "posterior/rounding.h"

#include "base/vector.h"
#include "posterior/evaluator.h"

void warn_of_sharp_update(Context *context) {
  context_warn(context,
               "rounding may have spoilt the result: a forecast's error is over 1e12 times an "
               "observation's. If the background is that vague, give it a smaller error");
}

bool view_variances_underflow(const View *view) {
  bool found = covariance_underflows(view->prior.covariance);
  for (size_t i = 0; i < view->model_error.count; i++)
    found = found || covariance_underflows(view->model_error.covariances[i]);
  return found;
}

void warn_if_variances_underflow(Context *context, const View *view) {
  bool found = view_variances_underflow(view);
  RecordRange range = view_records(view);
  for (const Record *record = range.begin; record < range.end; record++) {
    double std = record_std(view, record, 0);
    found = found || (std > 0 && std * std < LEAST_SQUARES);
  }
  if (found)
    context_warn(context, "some errors are below 1e-145, so their squares underflow and digits of "
                          "the result may be lost. State the job in other units");
}
