#include "observe/places.h"

#include <math.h>
#include <string.h>

#include "models/model.h"

static size_t column_of(const Places *places, const Grid *grid, size_t axis) {
  size_t c = 0;
  while (c < places->count && strcmp(places->names[c], grid_coordinate_name(grid, axis)) != 0)
    c++;
  return c;
}

unsigned places_known(const Places *places, const Grid *grid) {
  unsigned known = 0;
  for (size_t d = 0; d < grid->dimensions; d++)
    known |= 1U << column_of(places, grid, d);
  return known & ((1U << places->count) - 1);
}

static Path coordinate_names(const Grid *grid) {
  Path names = {""};
  for (size_t d = 0; d < grid->dimensions; d++)
    names = report_path("%s%s\"%.50s\"", names.text, d ? ", " : "", grid_coordinate_name(grid, d));
  return names;
}

Status places_check_names(Context *context, const Places *places, unsigned known,
                          const Grid *grid) {
  for (size_t c = 0; c < places->count; c++)
    if (!(known >> c & 1))
      return context_reject(context, member_place("/at", places->names[c]).text,
                            "the field has no coordinate \"%.100s\": it has %s", places->names[c],
                            coordinate_names(grid).text);
  return context->status;
}

Coordinates *places_on_grid(Context *context, const Places *places, const Grid *grid,
                            bool any_level) {
  Coordinates *found = NEW(context, Coordinates, places->rows);
  for (size_t d = 0; found && d < grid->dimensions; d++) {
    size_t c = column_of(places, grid, d);
    bool free = any_level && (int)d == grid_vertical_axis(grid);
    if (c == places->count && !free && grid->axes[d].points > 1) {
      context_reject(context, "/at", "\"%.100s\" is missing: the field has %s",
                     grid_coordinate_name(grid, d), coordinate_names(grid).text);
      return NULL;
    }
    for (size_t row = 0; row < places->rows; row++)
      found[row].at[d] = c < places->count ? places->values[row * places->count + c]
                         : free            ? NAN
                                           : grid->axes[d].origin;
  }
  return found;
}
