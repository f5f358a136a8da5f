/* Reading JSON that may lack anything, or have it in another type. */
#ifndef UTIL_JSON_H
#define UTIL_JSON_H

#include <cjson/cJSON.h>
#include <stdbool.h>

/* NULL unless all of the text is one value. The text may be NULL. */
static inline cJSON *json_parse(const char *text) {
  const char *end = NULL;
  return cJSON_ParseWithOpts(text, &end, true);
}

/* A member, or NULL; its text, or ""; its number, or NAN. */
static inline const cJSON *json_at(const cJSON *object, const char *key) {
  return cJSON_GetObjectItemCaseSensitive(object, key);
}

static inline const char *json_text(const cJSON *object, const char *key) {
  const char *text = cJSON_GetStringValue(json_at(object, key));
  return text ? text : "";
}

static inline double json_number(const cJSON *object, const char *key) {
  return cJSON_GetNumberValue(json_at(object, key));
}

#endif
