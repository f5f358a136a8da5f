/* One row of the analysis or the forecast: its time, and the mean, standard deviation and quantiles
 * of the state and of each derived quantity. Quantiles are those of the members if there are any,
 * and else of a normal distribution, kept within the bounds. */
#ifndef DIAGNOSE_ROWS_H
#define DIAGNOSE_ROWS_H

#include "posterior/outcome.h"

typedef struct RowWriter RowWriter;

/* `phase` is "analysis" or "forecast". NULL on failure. */
RowWriter *row_writer_new(Context *context, const View *view, const char *phase);
double row_writer_bytes(const View *view);
void row_writer_add(RowWriter *writer, size_t node, const Estimate *estimate);

/* Names each variable and derived quantity with its shape, and lists the quantiles' levels. */
void report_layout(Context *context, const View *view);

#endif
