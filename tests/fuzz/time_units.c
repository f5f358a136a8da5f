/* The input is the units of a NetCDF time variable. */
#include <math.h>

#include "fuzz/fuzz.h"
#include "netcdf/time_units.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  char *text = strndup((const char *)data, size < TIME_UNITS_SIZE ? size : TIME_UNITS_SIZE - 1);
  REQUIRE(text);
  TimeUnits units = time_units_parse(text, size % 2);
  REQUIRE(units.seconds >= 0 && isfinite(units.origin));
  REQUIRE(units.kind >= ORIGIN_DATED || units.seconds == 0 || !strcasestr(text, " since "));
  free(text);
  return 0;
}
