/* Office Open XML workbooks (ECMA-376). A cell holds a number, its own text or the index of a
 * shared one. Only its style's number format tells that a number is a date. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "table/sheet.h"
#include "table/text.h"
#include "util/number.h"

enum { MOST_FORMATS = 1 << 16 };

typedef enum { SHOWN_AS_NUMBER, SHOWN_AS_DATE, SHOWN_AS_CLOCK } Shown;

typedef struct {
  Context *context;
  Sheet *sheet;
  /* Lists of texts, each ended by a NUL. */
  Unpacked links;   /* an id, the last word of its type, and its part; ... */
  Unpacked sheets;  /* a name and the id of its link; ... */
  Unpacked strings; /* shared by the cells */
  Unpacked starts;  /* of each of the strings, as size_t */
  Unpacked styles;  /* a Shown for each, in a byte */
  char formats[MOST_FORMATS];
  bool from_1904, awaits_calculation;

  /* Where the parser is. */
  bool in_formats, in_styles, in_text, in_phonetics, has_formula;
  size_t row, column, next_row, next_column, style;
  char type[16];
  XmlText text;
} Workbook;

static bool is(const char *name, const char *wanted) {
  return strcmp(name, wanted) == 0;
}

static bool is_true(const char *flag) {
  return is(flag, "1") || is(flag, "true");
}

static void add_text(Workbook *book, Unpacked *list, const char *text) {
  unpacked_append(book->context, list, text, strlen(text) + 1);
}

static const char *after(const char *text) {
  return text + strlen(text) + 1;
}

static void start_link(void *self, const char *name, const char **attributes) {
  Workbook *book = self;
  if (!is(name, "Relationship"))
    return;
  const char *type = strrchr(xml_attribute(attributes, "Type"), '/');
  const char *target = xml_attribute(attributes, "Target");
  add_text(book, &book->links, xml_attribute(attributes, "Id"));
  add_text(book, &book->links, type ? type + 1 : "");
  if (*target != '/')
    unpacked_append(book->context, &book->links, "xl/", strlen("xl/"));
  add_text(book, &book->links, target + (*target == '/'));
}

/* The part of the first link of this type that has this id, or any if it is NULL. */
static const char *linked_part(const Workbook *book, const char *type, const char *id) {
  for (size_t at = 0; at < book->links.size;) {
    const char *link = book->links.data + at, *part = after(after(link));
    if (is(after(link), type) && (!id || is(link, id)))
      return part;
    at = (size_t)(after(part) - book->links.data);
  }
  return NULL;
}

static void start_in_workbook(void *self, const char *name, const char **attributes) {
  Workbook *book = self;
  if (is(name, "workbookPr"))
    book->from_1904 |= is_true(xml_attribute(attributes, "date1904"));
  if (is(name, "calcPr"))
    book->awaits_calculation = is_true(xml_attribute(attributes, "fullCalcOnLoad"));
  if (is(name, "sheet")) {
    add_text(book, &book->sheets, xml_attribute(attributes, "name"));
    add_text(book, &book->sheets, xml_attribute(attributes, "id"));
  }
}

static void set_built_in_formats(Workbook *book) {
  static const struct {
    int first, last;
    Shown shown;
  } ranges[] = {{14, 17, SHOWN_AS_DATE},  {18, 21, SHOWN_AS_CLOCK}, {22, 22, SHOWN_AS_DATE},
                {27, 31, SHOWN_AS_DATE},  {32, 35, SHOWN_AS_CLOCK}, {36, 36, SHOWN_AS_DATE},
                {45, 47, SHOWN_AS_CLOCK}, {50, 58, SHOWN_AS_DATE}};
  for (size_t i = 0; i < COUNT_OF(ranges); i++)
    for (int id = ranges[i].first; id <= ranges[i].last; id++)
      book->formats[id] = (char)ranges[i].shown;
}

/* An m is the month, unless hours or seconds make it the minutes. */
static Shown shown_by(const char *code) {
  bool day = false, clock = false, month = false;
  for (const char *at = code; *at; at++) {
    char letter = (char)(*at | 0x20);
    if (*at == '"') {
      at = strchr(at + 1, '"');
    } else if (*at == '[') { /* a colour, a condition, a locale, or elapsed time as in [hh] */
      clock |= at[1 + strspn(at + 1, "hHmMsS")] == ']';
      at = strchr(at, ']');
    } else if (strchr("\\_*", *at)) {
      at += at[1] != '\0';
    } else {
      day |= letter == 'd' || letter == 'y';
      clock |= letter == 'h' || letter == 's';
      month |= letter == 'm';
    }
    if (!at)
      break;
  }
  return day || (month && !clock) ? SHOWN_AS_DATE : clock ? SHOWN_AS_CLOCK : SHOWN_AS_NUMBER;
}

static void start_style(void *self, const char *name, const char **attributes) {
  Workbook *book = self;
  size_t id = strtoul(xml_attribute(attributes, "numFmtId"), NULL, 10);
  book->in_formats |= is(name, "numFmts");
  book->in_styles |= is(name, "cellXfs");
  if (book->in_formats && is(name, "numFmt") && id < MOST_FORMATS)
    book->formats[id] = (char)shown_by(xml_attribute(attributes, "formatCode"));
  if (book->in_styles && is(name, "xf"))
    unpacked_append(book->context, &book->styles, &book->formats[id < MOST_FORMATS ? id : 0], 1);
}

static void end_style(void *self, const char *name) {
  Workbook *book = self;
  book->in_formats &= !is(name, "numFmts");
  book->in_styles &= !is(name, "cellXfs");
}

/* Text may come in several runs, and with a guide to its pronunciation. */
static void start_text(void *self, const char *name, const char **attributes) {
  Workbook *book = self;
  (void)attributes;
  book->in_phonetics |= is(name, "rPh");
  book->in_text = !book->in_phonetics && (is(name, "t") || is(name, "v"));
  if (is(name, "si") || is(name, "c"))
    xml_text_clear(&book->text);
}

static void add_to_text(void *self, Bytes text) {
  Workbook *book = self;
  if (book->in_text)
    xml_text_add(&book->text, text);
}

static void end_text(Workbook *book, const char *name) {
  static const char carriage_return[] = "_x000D_";
  book->in_phonetics &= !is(name, "rPh");
  book->in_text = false;
  for (char *at = book->text.data; is(name, "t") && (at = strstr(at, carriage_return));)
    memset(at, ' ', strlen(carriage_return));
}

static void end_string(void *self, const char *name) {
  Workbook *book = self;
  end_text(book, name);
  if (is(name, "si")) {
    unpacked_append(book->context, &book->starts, &book->strings.size, sizeof(size_t));
    add_text(book, &book->strings, book->text.data);
  }
}

/* Reads the column of a reference such as AB12, and returns what follows it. */
static const char *take_column(const char *reference, size_t *column) {
  size_t number = 0;
  for (; *reference >= 'A' && *reference <= 'Z'; reference++)
    number = size_add(size_mul(number, 26), (size_t)(*reference - 'A') + 1);
  if (number)
    *column = number - 1;
  return reference;
}

static void start_in_sheet(void *self, const char *name, const char **attributes) {
  Workbook *book = self;
  start_text(book, name, attributes);
  book->has_formula |= is(name, "f");
  if (is(name, "c")) {
    take_column(xml_attribute(attributes, "r"), &book->next_column);
    book->column = book->next_column++;
    book->style = strtoul(xml_attribute(attributes, "s"), NULL, 10);
    book->has_formula = false;
    book->type[0] = '\0';
    strncat(book->type, xml_attribute(attributes, "t"), sizeof book->type - 1);
  } else if (is(name, "row")) {
    size_t number = strtoul(xml_attribute(attributes, "r"), NULL, 10);
    book->row = number ? number - 1 : book->next_row;
    book->next_row = book->row + 1;
    book->next_column = 0;
  } else if (is(name, "mergeCell")) {
    char *rest;
    size_t column, top = strtoul(take_column(xml_attribute(attributes, "ref"), &column), &rest, 10);
    book->sheet->merged_rows |= *rest && strtoul(take_column(rest + 1, &column), NULL, 10) > top;
  }
}

static void write_shared(Workbook *book) {
  size_t index = strtoul(book->text.data, NULL, 10);
  if (index >= book->starts.size / sizeof index) {
    context_reject(book->context, "", "the workbook is damaged: row %zu names a text that it lacks",
                   book->row + 1);
    return;
  }
  const char *text = book->strings.data + ((const size_t *)(void *)book->starts.data)[index];
  sheet_text(book->sheet, (Bytes){text, strlen(text)});
}

static void write_number(Workbook *book) {
  enum { DAYS_TO_1904 = 1462, FALSE_LEAP_DAY = 60 }; /* Excel's 1900 has a 29 February */
  const char *text = book->text.data, *end = text + book->text.size;
  Shown shown =
      book->style < book->styles.size ? (Shown)book->styles.data[book->style] : SHOWN_AS_NUMBER;
  double days, origin = SHEET_ORIGIN + book->from_1904 * DAYS_TO_1904 * SECONDS_PER_DAY;
  if (shown == SHOWN_AS_NUMBER || number_parse(text, end, &days) != end)
    sheet_number(book->sheet, text);
  else if (shown == SHOWN_AS_CLOCK || (days >= 0 && days < 1))
    sheet_clock(book->sheet, days * SECONDS_PER_DAY, origin);
  else
    sheet_date(book->sheet,
               origin + (days + (!book->from_1904 && days > 0 && days < FALSE_LEAP_DAY)) *
                            SECONDS_PER_DAY);
}

static void end_in_sheet(void *self, const char *name) {
  Workbook *book = self;
  const XmlText *text = &book->text;
  end_text(book, name);
  if (!is(name, "c"))
    return;
  bool numeric = !book->type[0] || is(book->type, "n");
  /* Libraries that write a formula leave its result out, or put 0 for it. */
  bool uncomputed = book->has_formula && numeric &&
                    (!text->size || (book->awaits_calculation && is(text->data, "0")));
  if (!text->size && !uncomputed)
    return;
  sheet_move(book->sheet, book->row, book->column);
  if (uncomputed)
    sheet_uncomputed(book->sheet);
  else if (numeric)
    write_number(book);
  else if (is(book->type, "s"))
    write_shared(book);
  else if (is(book->type, "b"))
    sheet_text(book->sheet, is_true(text->data) ? (Bytes){"TRUE", 4} : (Bytes){"FALSE", 5});
  else
    sheet_text(book->sheet, (Bytes){text->data, text->size});
}

bool xlsx_read(Archive *archive, SheetVisitor visitor) {
  Context *context = visitor.sheet->context;
  if (!archive_has(archive, "xl/workbook.xml"))
    return false;
  Workbook *book = NEW(context, Workbook, 1);
  if (!book)
    return true;
  book->context = context;
  book->sheet = visitor.sheet;
  set_built_in_formats(book);
  if (archive_read(archive, "xl/_rels/workbook.xml.rels", (XmlHandler){start_link, .self = book}) ||
      archive_read(archive, "xl/workbook.xml", (XmlHandler){start_in_workbook, .self = book}))
    return true;
  const char *part = linked_part(book, "styles", NULL);
  if (part)
    archive_read(archive, part, (XmlHandler){start_style, end_style, .self = book});
  if ((part = linked_part(book, "sharedStrings", NULL)))
    archive_read(archive, part, (XmlHandler){start_text, end_string, add_to_text, book});
  for (size_t at = 0; at < book->sheets.size && !context_poll(context);) {
    const char *name = book->sheets.data + at, *id = after(name);
    at = (size_t)(after(id) - book->sheets.data);
    part = linked_part(book, "worksheet", id); /* a chart has none */
    book->next_row = 0;
    if (part && visitor.begin(visitor.self, name) &&
        !archive_read(archive, part, (XmlHandler){start_in_sheet, end_in_sheet, add_to_text, book}))
      visitor.end(visitor.self);
  }
  return true;
}
