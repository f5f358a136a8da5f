/* The libraries for zip, XML and time zones, each loaded when a file first needs it, so that
 * none slows every start. Any thread may call them. */
#ifndef TABLE_LIBRARIES_H
#define TABLE_LIBRARIES_H

#include <expat.h>
#include <zip.h>

#include "base/context.h"

/* GLib's headers would bring its build tools, and Python with them, for these four. */
typedef struct GTimeZone GTimeZone;
enum { G_TIME_TYPE_UNIVERSAL = 2 };
GTimeZone *g_time_zone_new_identifier(const char *identifier);
void g_time_zone_unref(GTimeZone *zone);
int g_time_zone_find_interval(GTimeZone *zone, int type, int64_t time);
int32_t g_time_zone_get_offset(GTimeZone *zone, int interval);

/* clang-format off */
#define ZIP_FUNCTIONS(X) \
  X(zip_source_buffer_create) X(zip_source_free) X(zip_open_from_source) X(zip_discard) \
  X(zip_stat) X(zip_fopen_index) X(zip_fread) X(zip_fclose)
#define EXPAT_FUNCTIONS(X) \
  X(XML_ParserCreate_MM) X(XML_ParserFree) X(XML_SetUserData) X(XML_SetElementHandler) \
  X(XML_SetCharacterDataHandler) X(XML_SetStartDoctypeDeclHandler) X(XML_GetBuffer) \
  X(XML_ParseBuffer) X(XML_StopParser) X(XML_GetErrorCode) X(XML_ErrorString) \
  X(XML_GetCurrentLineNumber)
#define GLIB_FUNCTIONS(X) \
  X(g_time_zone_new_identifier) X(g_time_zone_unref) X(g_time_zone_find_interval) \
  X(g_time_zone_get_offset)

#define LIBRARY_MEMBER(name) __typeof__(name) *(name);
typedef struct { ZIP_FUNCTIONS(LIBRARY_MEMBER) } Libzip;
typedef struct { EXPAT_FUNCTIONS(LIBRARY_MEMBER) } Expat;
typedef struct { GLIB_FUNCTIONS(LIBRARY_MEMBER) } Glib;
/* clang-format on */

/* If one is not installed, these reject the context, with no place, and return NULL. */
const Libzip *libzip_load(Context *context);
const Expat *expat_load(Context *context);
const Glib *glib_load(Context *context);

#endif
