/* The model's grid, hill and names. */
#include "models/qg/qg.h"

#include <math.h>
#include <stdio.h>

#include "models/integrator.h"

enum { NX, NY, SPACING, SUBSTEPS };
enum { PER_LAYER = 4, LONGEST = 96 };

static const Option options[] = {
    [NX] = {.name = "nx",
            .forms = OPTION_INTEGER,
            .min = 4,
            .max = 16384,
            .fallback = 40,
            .help = "grid points along the channel"},
    [NY] = {.name = "ny",
            .forms = OPTION_INTEGER,
            .min = 2,
            .max = 16384,
            .fallback = 20,
            .help = "grid points between the walls"},
    [SPACING] = {.name = "spacing",
                 .forms = OPTION_NUMBER,
                 .min = 1e-6,
                 .max = 1e6,
                 .fallback = 0.3,
                 .help = "between grid points, in units of 1000 km"},
    [SUBSTEPS] = SUBSTEPS_OPTION,
};

static const Parameter parameters[] = {
    [QG_DEPTH1] = {.name = "depth1", .value = 6000},
    [QG_DEPTH2] = {.name = "depth2", .value = 4000},
    [QG_WIND1] = {.name = "wind1", .value = 4},
    [QG_WIND2] = {.name = "wind2", .value = 1},
    [QG_BETA] = {.name = "beta", .value = 1.5},
    [QG_OROGRAPHY] = {.name = "orography", .value = 2000},
};

/* A Gaussian that falls by e in 1000 km, a quarter of the way along and three quarters across. */
static const double *make_hill(Context *context, const Variable *layer) {
  const Axis *across = &layer->grid.axes[0], *along = &layer->grid.axes[1];
  Site summit = {.variable = layer,
                 .at = {0.75 * (double)(across->points + 1) * across->spacing,
                        0.25 * (double)along->points * along->spacing}};
  double *hill = context_doubles(context, layer->size, 1);
  for (size_t k = 0; hill && k < layer->size; k++) {
    Site site = variable_site(layer, k);
    hill[k] = exp(-pow(grid_distance(&layer->grid, site.at, summit.at, false), 2));
  }
  return hill;
}

/* The spacing is written as a ratio of whole numbers, which no locale changes. */
static void define_names(Context *context, double spacing, Model *model) {
  static const char *const names[2][PER_LAYER] = {{"stream1", "u1", "v1", "speed1"},
                                                  {"stream2", "u2", "v2", "speed2"}};
  Formula *formulas = NEW(context, Formula, 2 * (size_t)PER_LAYER);
  char(*text)[LONGEST] = context_alloc(context, 2 * (size_t)PER_LAYER, LONGEST);
  if (context->status)
    return;
  int exponent;
  double digits = ldexp(frexp(spacing, &exponent), 53);
  char cell[48];
  snprintf(cell, sizeof cell, "(%.0f/2^%d)", digits, 53 - exponent);
  model->definitions = formulas;
  model->definition_count = 2 * (size_t)PER_LAYER;
  for (int l = 1; l <= 2; l++, formulas += PER_LAYER, text += PER_LAYER) {
    snprintf(text[0], LONGEST, "psi%d - wind%d*(i + 1)*%s", l, l, cell);
    snprintf(text[1], LONGEST, "wind%d - (psi%d[i+1,j] - psi%d[i-1,j])/(2*%s)", l, l, l, cell);
    snprintf(text[2], LONGEST, "(psi%d[i,j+1] - psi%d[i,j-1])/(2*%s)", l, l, cell);
    snprintf(text[3], LONGEST, "sqrt(u%d^2 + v%d^2)", l, l);
    for (size_t k = 0; k < PER_LAYER; k++)
      formulas[k] = (Formula){names[l - 1][k], text[k]};
  }
}

static Model *create(Context *context, const ModelSpec *spec) {
  size_t columns = (size_t)spec->options[NX].number, rows = (size_t)spec->options[NY].number;
  double spacing = spec->options[SPACING].number;
  Variable layers[2] = {variable_scalar("psi1"), variable_scalar("psi2")};
  for (size_t l = 0; l < 2; l++) {
    layers[l].size = rows * columns;
    layers[l].grid.dimensions = 2;
    layers[l].grid.axes[0] = (Axis){rows, spacing, spacing, BOUNDARY_ZERO};
    layers[l].grid.axes[1] = (Axis){columns, 0, spacing, BOUNDARY_PERIODIC};
  }
  Model *model = model_new(context, spec, layers, 2, parameters, COUNT_OF(parameters));
  if (!model)
    return NULL;
  for (size_t l = 0; l < 2; l++)
    if (!(model->parameters[QG_DEPTH1 + l].value > 0))
      context_reject(context, l ? "/parameters/depth2" : "/parameters/depth1",
                     "a layer's depth must be positive");
  Channel channel;
  if (channel_init(context, rows, columns, spacing, &channel))
    return NULL;
  define_names(context, spacing, model);
  const Function *substep = qg_substep(context, &channel, make_hill(context, &layers[0]));
  if (!substep)
    return NULL;
  model->step = integrator_repeat(context, substep, (size_t)spec->options[SUBSTEPS].number);
  return context->status ? NULL : model;
}

const ModelType model_qg = {
    .name = "qg",
    .summary = "two layers of quasi-geostrophic flow in a periodic channel",
    .options = options,
    .option_count = COUNT_OF(options),
    .parameters = parameters,
    .parameter_count = COUNT_OF(parameters),
    .create = create,
};
