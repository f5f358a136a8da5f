#include "methods/ensemble/estimates.h"

#include "diagnose/forecast.h"
#include "methods/ensemble/members.h"

double estimates_bytes(const View *view, bool filtered, bool quiet) {
  return (quiet ? 0 : (1 + filtered) * bands_bytes(view, BANDS_OF_ONE_NODE)) +
         8 * (2.0 + filtered) * (double)view->size;
}

Estimates estimates_new(Context *context, const View *view, const Output *output, size_t members,
                        bool filtered, bool quiet) {
  return (Estimates){.view = view,
                     .output = output,
                     .members = members,
                     .bands = quiet ? NULL : bands_new(context, view, BANDS_OF_ONE_NODE),
                     .forecast_bands =
                         quiet || !filtered ? NULL : bands_new(context, view, BANDS_OF_ONE_NODE),
                     .mean = context_doubles(context, view->size, 1),
                     .std = context_doubles(context, view->size, 1),
                     .forecast = filtered ? context_doubles(context, view->size, 1) : NULL};
}

void estimates_see_forecast(Estimates *e, size_t node, double *z) {
  if (!e->forecast)
    return;
  members_mean(e->view->size, e->members, z, e->forecast);
  bands_of_members(e->forecast_bands, node, &(Spread){SPREAD_MEMBERS, e->members, z});
}

Status estimates_hand_out(Estimates *e, size_t node, double *z, const ValuePrior *priors) {
  const View *view = e->view;
  Spread members = {SPREAD_MEMBERS, e->members, z};
  members_mean(view->size, e->members, z, e->mean);
  view_clamp(view, 1, e->mean);
  bool has_std = view->output_std != STD_UNWANTED && view_keeps(view, node);
  if (has_std)
    spread_moments(&members, view->size, NULL, e->std);
  Estimate estimate = {.mean = e->mean,
                       .priors = priors,
                       .std = has_std ? e->std : NULL,
                       .background = e->forecast,
                       .band = bands_of_members(e->bands, node, &members),
                       .members = &members,
                       .filtered = e->forecast != NULL,
                       .forecast_band = bands_at(e->forecast_bands, node)};
  return e->output->take(e->output->self, node, &estimate);
}
