/* Arrays of numbers. Most arrive packed whole; the others mix rows with bare numbers or nulls, or
 * are at fault. A bare number stands for a list of one, and a null for a whole missing row. */
#include <math.h>
#include <string.h>

#include "base/report.h"
#include "base/vector.h"
#include "job/reader.h"
#include "util/number.h"

size_t list_length(const Value *value) {
  const Packed *packed = packed_of(value);
  return packed ? packed->shape.extent[0] : is_list(value) ? item_count(value) : 0;
}

static Shape inner_shape(Shape shape) {
  return (Shape){shape.dimensions - 1, {shape.extent[1], shape.extent[2]}};
}

Shape apparent_shape(const Value *value) {
  const Packed *packed = packed_of(value);
  if (packed || !value || !is_list(value))
    return packed ? packed->shape : (Shape){0};
  const Value *first = value->child;
  while (first && !is_list(first))
    first = first->next;
  Shape inner = apparent_shape(first);
  return (Shape){size_min(inner.dimensions + 1, MOST_DIMENSIONS),
                 {list_length(value), inner.extent[0], inner.extent[1]}};
}

static Path entry_path(const Shape *shape, size_t index) {
  Path path = {""};
  for (size_t d = shape->dimensions; d-- > 0 && shape->extent[d]; index /= shape->extent[d])
    path = report_path("/%zu%s", index % shape->extent[d], path.text);
  return path;
}

bool fault_entry(Reader *reader, const Value *value, const Numbers *numbers, size_t index,
                 const char *cause) {
  Shape written = apparent_shape(value);
  Path path = entry_path(&written, shape_count(&written) == numbers->count ? index : 0);
  return fault_below(reader, value, path.text, "%s, not %s", cause,
                     figure(numbers->values[index]).text);
}

static bool wrong_length(Reader *reader, const Value *value, const char *below, const Shape *shape,
                         size_t found) {
  size_t wanted = shape->extent[0];
  return fault_below(reader, value, below, "expected %zu %s%s, found %zu", wanted,
                     shape->dimensions > 1 ? "row" : "number", wanted == 1 ? "" : "s", found);
}

static bool fill_packed(Reader *reader, const Value *value, Shape shape, Gaps gaps, double *to) {
  const Packed *packed = packed_of(value);
  Shape found = packed->shape;
  for (Path below = {""}; shape.dimensions || found.dimensions; shape = inner_shape(shape)) {
    size_t length = found.dimensions ? found.extent[0] : 1;
    if (!shape.dimensions)
      return fault_below(reader, value, below.text, "expected a number, not a list");
    if (length != shape.extent[0])
      return wrong_length(reader, value, below.text, &shape, length);
    if (found.dimensions) {
      below = report_path("%s/0", below.text);
      found = inner_shape(found);
    }
  }
  if (packed->values)
    vector_copy(shape_count(&packed->shape), packed->values, to);
  else
    packed->parse(packed, to);
  for (size_t i = 0, count = shape_count(&packed->shape); i < count; i++)
    if (isinf(to[i]) || (isnan(to[i]) && gaps == NO_GAPS))
      return fault_below(reader, value, entry_path(&packed->shape, i).text, "%s",
                         isnan(to[i]) ? "expected a number, not null"
                                      : "the number is too large for double precision");
  return true;
}

static bool read_censored(Reader *reader, const Value *value, Numbers *numbers, double *to) {
  const char *digits = value->text + 1 + strspn(value->text + 1, " ");
  const char *end = digits + strlen(digits);
  if (number_parse(digits, end, to) != end || !isfinite(*to))
    return fault(reader, value, "a censored value is \"<\" or \">\" and a number, as in \"<0.5\"");
  if (!numbers->censoring)
    numbers->censoring = READER_NEW(reader, value, int8_t, numbers->count);
  if (numbers->censoring)
    numbers->censoring[to - numbers->values] = *value->text == '<' ? -1 : 1;
  return numbers->censoring != NULL;
}

static bool fill(Reader *reader, const Value *value, Shape shape, Gaps gaps, Numbers *numbers,
                 double *to) {
  if (packed_of(value))
    return fill_packed(reader, value, shape, gaps, to);
  size_t count = shape_count(&shape);
  if (is_null(value) && gaps != NO_GAPS) {
    vector_fill(count, NAN, to);
    return true;
  }
  if (!shape.dimensions || (count == 1 && !is_list(value)))
    return gaps == WITH_BOUNDS && is_censored(value) ? read_censored(reader, value, numbers, to)
                                                     : read_finite(reader, value, to);
  if (!is_list(value))
    return fault_type(reader, value, report_path("a list of %zu", shape.extent[0]).text);
  if (list_length(value) != shape.extent[0])
    return wrong_length(reader, value, "", &shape, list_length(value));
  Shape inner = inner_shape(shape);
  bool good = true;
  for (const Value *item = value->child; item; item = item->next, to += shape_count(&inner))
    good &= reader->fault_count <= MOST_FAULTS && fill(reader, item, inner, gaps, numbers, to);
  return good;
}

/* If `bare`, the first extent is 1 and the value is that one entry. */
static bool read_into(Reader *reader, const Value *value, Shape shape, bool bare, Gaps gaps,
                      Numbers *numbers) {
  *numbers = (Numbers){.shape = shape, .count = shape_count(&shape)};
  if (!numbers->count)
    return fault(reader, value, "the list is empty");
  numbers->values = READER_NEW(reader, value, double, numbers->count);
  return numbers->values &&
         fill(reader, value, bare ? inner_shape(shape) : shape, gaps, numbers, numbers->values);
}

bool read_shaped(Reader *reader, const Value *value, Shape shape, Gaps gaps, Numbers *numbers) {
  /* Before the allocation, so that a short list is not reported as a lack of memory. */
  size_t length = list_length(value);
  if (shape.dimensions && is_list(value) && length != shape.extent[0])
    return wrong_length(reader, value, "", &shape, length);
  return read_into(reader, value, shape, false, gaps, numbers);
}

bool read_array(Reader *reader, const Value *value, Numbers *numbers) {
  return read_into(reader, value, apparent_shape(value), false, NO_GAPS, numbers);
}

bool read_list(Reader *reader, const Value *value, Gaps gaps, Numbers *numbers) {
  Shape shape = {1, {is_list(value) ? list_length(value) : 1}};
  return read_into(reader, value, shape, false, gaps, numbers);
}

bool read_rows(Reader *reader, const Value *value, size_t width, Gaps gaps, Numbers *numbers) {
  Shape written = apparent_shape(value);
  bool bare = written.dimensions == 0 || (written.dimensions == 1 && width > 1);
  if (bare && written.dimensions && written.extent[0] && written.extent[0] != width)
    return fault(reader, value, "expected rows of %zu numbers, not a plain list of %zu", width,
                 written.extent[0]);
  Shape shape = {2, {bare ? 1 : written.extent[0], width}};
  return read_into(reader, value, shape, bare, gaps, numbers);
}
