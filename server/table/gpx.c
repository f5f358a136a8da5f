/* GPX: the points of every track and segment, in the file's order. */
#include <string.h>

#include "table/sheet.h"
#include "table/text.h"

enum { TIME, LATITUDE, LONGITUDE, ELEVATION, FIELDS };
static const char *const names[FIELDS] = {"time", "lat", "lon", "ele"};

typedef struct {
  Sheet *sheet;
  size_t depth, point_depth; /* of the open elements; of the open point, or 0 */
  XmlText fields[FIELDS], *open_field;
} Track;

bool gpx_detect(Context *context, ByteSource source) {
  Mark mark = context_mark(context);
  Decoder decoder;
  char head[4096];
  Bytes text = {head, 0};
  if (decoder_open(context, source, &decoder) == STATUS_OK)
    text = text_trim((Bytes){head, decoder_read(&decoder, head, sizeof head)});
  context_release(context, mark);
  return text.size && text.data[0] == '<' &&
         (memmem(text.data, text.size, "<gpx", 4) || memmem(text.data, text.size, ":gpx", 4));
}

static void start(void *self, const char *name, const char **attributes) {
  Track *track = self;
  track->depth++;
  track->open_field = NULL;
  if (!track->point_depth && strcmp(name, "trkpt") == 0) {
    track->point_depth = track->depth;
    for (int i = 0; i < FIELDS; i++) {
      const char *value = xml_attribute(attributes, names[i]);
      xml_text_clear(&track->fields[i]);
      xml_text_add(&track->fields[i], (Bytes){value, strlen(value)});
    }
  }
  for (int i = 0; i < FIELDS && track->point_depth && track->depth == track->point_depth + 1; i++)
    if (strcmp(name, names[i]) == 0)
      xml_text_clear(track->open_field = &track->fields[i]);
}

static void add_to_field(void *self, Bytes text) {
  const Track *track = self;
  if (track->open_field)
    xml_text_add(track->open_field, text);
}

static void end(void *self, const char *name) {
  Track *track = self;
  (void)name;
  track->open_field = NULL;
  if (track->depth-- != track->point_depth)
    return;
  track->point_depth = 0;
  size_t row = track->sheet->row + 1;
  for (int i = 0; i < FIELDS; i++) {
    sheet_move(track->sheet, row, i);
    sheet_number(track->sheet, track->fields[i].data);
  }
}

static size_t read_text(void *decoder, char *out, size_t capacity) {
  return decoder_read(decoder, out, capacity);
}

Status gpx_read(ByteSource source, Sheet *sheet) {
  Context *context = sheet->context;
  Track track = {.sheet = sheet};
  Decoder decoder;
  for (int i = 0; i < FIELDS; i++) {
    sheet_move(sheet, 0, i);
    sheet_text(sheet, (Bytes){names[i], strlen(names[i])});
  }
  /* The fields are ASCII, so an encoding that takes any byte serves whatever the names are in. */
  if (!decoder_open(context, source, &decoder) &&
      !xml_read(context, (XmlInput){"the track", "ISO-8859-1", read_text, &decoder},
                (XmlHandler){start, end, add_to_field, &track}) &&
      sheet->row == 0)
    context_reject(context, "", "it has no track points; routes and waypoints are not read");
  return context->status;
}
