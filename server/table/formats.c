#include "table/formats.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "table/sheet.h"
#include "util/buffer.h"

/* A table that was written from cells. The rows that are read from it point into this. */
typedef struct {
  TableQuery *query;
  Rows *rows;
  const char *file;
  Sheet sheet;
  Bytes text;
  char title[400];

  /* Of the search through a workbook. */
  bool found;
  char names[200];  /* of the sheets so far */
  size_t nearest;   /* how many of the columns the best sheet that failed has, plus 1 */
  Context *failure; /* that sheet's place and message */
} Conversion;

static Status open_converted(Conversion *conversion) {
  const Sheet *sheet = &conversion->sheet;
  conversion->text = (Bytes){sheet->text.size ? sheet->text.data : "", sheet->text.size};
  conversion->query->file = conversion->title;
  TableText text = {bytes_source(&conversion->text), true, sheet->merged_rows};
  return rows_open(sheet->context, text, conversion->query, conversion->rows);
}

static bool begin_sheet(void *self, const char *name) {
  Conversion *conversion = self;
  const char *wanted = conversion->query->sheet;
  Excerpt shown = text_excerpt((Bytes){name, strlen(name)});
  size_t used = strlen(conversion->names);
  if (used + strlen(shown.text) + 5 < sizeof conversion->names)
    snprintf(conversion->names + used, sizeof conversion->names - used, "%s\"%s\"",
             used ? ", " : "", shown.text);
  if (conversion->found || (wanted && strcasecmp(name, wanted) != 0))
    return false;
  Sheet *sheet = &conversion->sheet;
  sheet->text.size = sheet->row = sheet->column = 0;
  sheet->merged_rows = false;
  snprintf(conversion->title, sizeof conversion->title, "%.255s, sheet \"%s\"", conversion->file,
           shown.text);
  return true;
}

static void end_sheet(void *self) {
  Conversion *conversion = self;
  Context *context = conversion->sheet.context;
  Mark mark = context_mark(context);
  conversion->found = open_converted(conversion) == STATUS_OK;
  if (context->status != STATUS_INVALID)
    return;
  size_t nearness = 1 + conversion->rows->header.named;
  if (nearness > conversion->nearest) {
    conversion->nearest = nearness;
    *conversion->failure = *context;
  }
  context_recover(context);
  context_release(context, mark);
}

static Status open_workbook(Context *context, ByteSource source, Conversion *conversion) {
  const char *file = conversion->file, *wanted = conversion->query->sheet;
  SheetVisitor visitor = {&conversion->sheet, begin_sheet, end_sheet, conversion};
  conversion->failure = NEW(context, Context, 1);
  Archive *archive = archive_open(context, source);
  if (archive && !xlsx_read(archive, visitor) && !ods_read(archive, visitor))
    return context_reject(context, "/file",
                          "%s is a zip archive, but no .xlsx or .ods workbook; unpack it first",
                          file);
  if (context->status || conversion->found)
    return context->status;
  if (conversion->nearest)
    return context_reject(context, conversion->failure->place, "%s; the sheets are %s",
                          conversion->failure->message, conversion->names);
  if (wanted)
    return context_reject(context, "/sheet", "%s has no sheet \"%.100s\"; its sheets are %s", file,
                          wanted, conversion->names);
  return context_reject(context, "/file", "%s has no sheet of cells", file);
}

Status formats_open(Context *context, ByteSource source, TableQuery *query, Rows *rows) {
  bool workbook = archive_detect(source);
  if (query->sheet && !workbook)
    return context_reject(context, "/sheet", "\"sheet\" would be ignored: %s is not a workbook",
                          query->file);
  if (!workbook && !gpx_detect(context, source))
    return rows_open(context, (TableText){.bytes = source}, query, rows);
  Conversion *conversion = NEW(context, Conversion, 1);
  if (!conversion)
    return context->status;
  *conversion = (Conversion){query, rows, query->file, .sheet = {context, query->decimal}};
  if (workbook)
    return open_workbook(context, source, conversion);
  snprintf(conversion->title, sizeof conversion->title, "%.255s, as a table of its points",
           query->file);
  return gpx_read(source, &conversion->sheet) ? context->status : open_converted(conversion);
}
