/* The options that ensemble methods have in common, and the settings that they lead to. */
#ifndef ENSEMBLE_OPTIONS_H
#define ENSEMBLE_OPTIONS_H

#include "methods/ensemble/filter.h"
#include "methods/method.h"

#define MEMBERS_OPTION                                                                             \
  {                                                                                                \
    "members", OPTION_INTEGER,                                                                     \
        .min = 2, .max = 1e6, .fallback = NAN,                                                     \
        .help = "size of the ensemble; by default the background's own, or 100"                    \
  }
#define ROTATE_OPTION                                                                              \
  {                                                                                                \
    "rotate", OPTION_FLAG,                                                                         \
        .help = "mix the members at random after each analysis, keeping their mean and "           \
                "covariance"                                                                       \
  }
#define SEED_OPTION                                                                                \
  { "seed", OPTION_INTEGER, .max = 0x1p53, .help = "of the random numbers" }
/* Two entries. */
#define LOCALIZATION_OPTIONS                                                                       \
  {"localization/radius",                                                                          \
   OPTION_NUMBER,                                                                                  \
   .max = 1e300,                                                                                   \
   .above_min = true,                                                                              \
   .fallback = NAN,                                                                                \
   .help = "distance at which an observation's Gaspari-Cohn weight reaches zero"},                 \
  {                                                                                                \
    "localization/vertical", OPTION_NUMBER,                                                        \
        .max = 1e300, .above_min = true, .fallback = NAN,                                          \
        .help = "the same along the axis that is neither latitude nor longitude"                   \
  }

/* From those of these that the method has, and `inflation`. */
EnsembleSettings ensemble_settings(const Method *method, const Task *task);
Status ensemble_check_localization(Context *context, const Method *method, const Task *task);

#endif
