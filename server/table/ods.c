/* OpenDocument spreadsheets. A cell states its type and value in attributes, and shows its text in
 * paragraphs. A row or a cell may stand for many that are alike. */
#include <stdlib.h>
#include <string.h>

#include "table/sheet.h"
#include "util/number.h"

typedef enum { CELL_TEXT, CELL_NUMBER, CELL_DATE, CELL_TIME, CELL_UNCOMPUTED } CellType;

typedef struct {
  SheetVisitor visitor;
  Sheet *sheet;
  bool is_spreadsheet, wanted;
  size_t depth, cell_depth;          /* of the open elements; of the open cell, or 0 */
  size_t aside_depth;                /* of an open note or drawing within the cell, or 0 */
  size_t row, column, rows, columns; /* the place, and how many the open row and cell stand for */
  CellType type;
  XmlText text;
} Document;

static bool is(const char *name, const char *wanted) {
  return strcmp(name, wanted) == 0;
}

static size_t count_in(const char **attributes, const char *name) {
  return size_max(strtoul(xml_attribute(attributes, name), NULL, 10), 1);
}

static void start_cell(Document *document, const char **attributes) {
  static const struct {
    const char *name, *attribute;
    CellType type;
  } types[] = {{"float", "value", CELL_NUMBER},
               {"percentage", "value", CELL_NUMBER},
               {"currency", "value", CELL_NUMBER},
               {"date", "date-value", CELL_DATE},
               {"time", "time-value", CELL_TIME}};
  const char *type = xml_attribute(attributes, "value-type");
  document->cell_depth = document->depth;
  document->columns = count_in(attributes, "number-columns-repeated");
  document->sheet->merged_rows |= count_in(attributes, "number-rows-spanned") > 1;
  document->type = !*type && *xml_attribute(attributes, "formula") ? CELL_UNCOMPUTED : CELL_TEXT;
  xml_text_clear(&document->text);
  for (size_t i = 0; i < COUNT_OF(types); i++) {
    if (is(type, types[i].name)) {
      const char *value = xml_attribute(attributes, types[i].attribute);
      document->type = types[i].type;
      xml_text_add(&document->text, (Bytes){value, strlen(value)});
    }
  }
}

static void add_to_text(void *self, Bytes text) {
  Document *document = self;
  if (document->cell_depth && document->depth > document->cell_depth && !document->aside_depth &&
      document->type == CELL_TEXT)
    xml_text_add(&document->text, text);
}

static void start_in_cell(Document *document, const char *name, const char **attributes) {
  if (document->depth == document->cell_depth + 1 && !is(name, "p"))
    document->aside_depth = document->depth;
  /* A formula whose result is empty text has no type either, but shows a paragraph. */
  if (document->type == CELL_UNCOMPUTED && !document->aside_depth)
    document->type = CELL_TEXT;
  size_t spaces = is(name, "s") ? count_in(attributes, "c")
                                : is(name, "tab") || is(name, "line-break") ||
                                      (is(name, "p") && document->text.size);
  for (size_t i = 0; i < size_min(spaces, sizeof document->text.data); i++)
    add_to_text(document, (Bytes){" ", 1});
}

static void start(void *self, const char *name, const char **attributes) {
  Document *document = self;
  document->depth++;
  document->is_spreadsheet |= is(name, "spreadsheet");
  if (document->cell_depth) {
    start_in_cell(document, name, attributes);
  } else if (is(name, "table") && document->is_spreadsheet) {
    document->wanted =
        document->visitor.begin(document->visitor.self, xml_attribute(attributes, "name"));
    document->row = document->column = 0;
  } else if (is(name, "table-row")) {
    document->rows = count_in(attributes, "number-rows-repeated");
    document->column = 0;
  } else if (document->wanted && (is(name, "table-cell") || is(name, "covered-table-cell"))) {
    start_cell(document, attributes);
  }
}

/* As ISO 8601 has it: PT32H30M00S. */
static bool read_duration(const XmlText *text, double *seconds) {
  static const char letters[] = "DHMS";
  static const double lengths[] = {SECONDS_PER_DAY, 3600, 60, 1};
  const char *at = text->data, *end = at + text->size;
  double sign = *at == '-' ? -1 : 1, count;
  at += *at == '-';
  if (*at != 'P')
    return false;
  for (*seconds = 0, at++; at < end; at++) {
    at = number_parse(at + (*at == 'T'), end, &count);
    const char *letter = at && *at ? strchr(letters, *at) : NULL;
    if (!letter)
      return false;
    *seconds += sign * count * lengths[letter - letters];
  }
  return true;
}

static void write_cell(const Document *document) {
  const XmlText *text = &document->text;
  double seconds;
  if (document->type == CELL_UNCOMPUTED)
    sheet_uncomputed(document->sheet);
  else if (document->type == CELL_NUMBER)
    sheet_number(document->sheet, text->data);
  else if (document->type == CELL_DATE && date_parse_iso(text->data, &seconds))
    sheet_date(document->sheet, seconds);
  else if (document->type == CELL_TIME && read_duration(text, &seconds))
    sheet_clock(document->sheet, seconds, SHEET_ORIGIN);
  else
    sheet_text(document->sheet, (Bytes){text->data, text->size});
}

static void end_cell(Document *document) {
  Sheet *sheet = document->sheet;
  bool filled = document->text.size || document->type == CELL_UNCOMPUTED;
  for (size_t i = 0; filled && i < document->columns && !sheet->context->status; i++) {
    sheet_move(sheet, document->row, document->column + i);
    write_cell(document);
  }
  document->column = size_add(document->column, document->columns);
  document->cell_depth = 0;
}

static void end_row(Document *document) {
  Sheet *sheet = document->sheet;
  if (document->rows > 1 && sheet->text.size && sheet->row == document->row) {
    const char *line_end = memrchr(sheet->text.data, '\n', sheet->text.size);
    size_t start = line_end ? (size_t)(line_end + 1 - sheet->text.data) : 0;
    size_t size = sheet->text.size - start;
    for (size_t i = 1; i < document->rows && !sheet->context->status; i++) {
      sheet_move(sheet, document->row + i, 0);
      char *copy = unpacked_extend(sheet->context, &sheet->text, size);
      if (copy)
        memcpy(copy, sheet->text.data + start, size);
    }
  }
  document->row = size_add(document->row, document->rows);
}

static void end(void *self, const char *name) {
  Document *document = self;
  size_t depth = document->depth--;
  if (depth == document->aside_depth)
    document->aside_depth = 0;
  if (depth == document->cell_depth) {
    end_cell(document);
  } else if (document->wanted && !document->cell_depth && is(name, "table-row")) {
    end_row(document);
  } else if (document->wanted && !document->cell_depth && is(name, "table")) {
    document->wanted = false;
    document->visitor.end(document->visitor.self);
  }
}

bool ods_read(Archive *archive, SheetVisitor visitor) {
  Document document = {.visitor = visitor, .sheet = visitor.sheet};
  return archive_has(archive, "content.xml") &&
         (archive_read(archive, "content.xml", (XmlHandler){start, end, add_to_text, &document}) ||
          document.is_spreadsheet);
}
