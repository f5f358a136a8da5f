#include "job/editable.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "job/document.h"
#include "table/table.h"

/* A number takes 80 bytes in cJSON's tree. */
enum { MOST_EDITABLE_NUMBERS = 1000000 };

JobCheck job_refusal(JobVerdict verdict, const char *pointer, const char *format, ...) {
  char detail[1024];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(detail, sizeof detail, format, arguments);
  va_end(arguments);
  cJSON *faults = cJSON_CreateArray(), *fault = cJSON_CreateObject();
  if (cJSON_AddStringToObject(fault, "pointer", pointer) &&
      cJSON_AddStringToObject(fault, "detail", detail) && cJSON_AddItemToArray(faults, fault))
    return (JobCheck){verdict, faults};
  cJSON_Delete(fault);
  cJSON_Delete(faults);
  return (JobCheck){verdict, NULL};
}

bool job_has_key(Bytes text, const JobSettings *settings, const char *key) {
  Context scratch = {.byte_limit = settings->memory_bytes};
  Document document = {0};
  bool found = !text_to_utf8(&scratch, text, &text) && text.size &&
               memmem(text.data, text.size, key, strlen(key)) &&
               document_parse(&document, text, settings) == JOB_ACCEPTED &&
               member(document.tree.root, key);
  document_free(&document);
  context_close(&scratch);
  return found;
}

/* Such a number would be printed as null, which is a missing value. */
static bool has_infinity(const cJSON *value) {
  for (const cJSON *item = value->child; item; item = item->next)
    if (has_infinity(item))
      return true;
  return cJSON_IsNumber(value) && !isfinite(value->valuedouble);
}

static JobCheck parse_checked(Bytes text) {
  const char *end = NULL;
  cJSON *job = cJSON_ParseWithLengthOpts(text.data, text.size, &end, false);
  const char *cause = !job                ? "a number has too many digits, or memory ran out"
                      : has_infinity(job) ? "a number is too large for double precision"
                                          : NULL;
  if (!cause)
    return (JobCheck){JOB_ACCEPTED, job};
  cJSON_Delete(job);
  return job_refusal(JOB_INVALID, "", "%s", cause);
}

JobCheck json_editable(Bytes text, const JobSettings *settings) {
  Context scratch = {.byte_limit = settings->memory_bytes};
  Document document = {0};
  JobSettings limits = *settings;
  if (!limits.max_numbers || limits.max_numbers > MOST_EDITABLE_NUMBERS)
    limits.max_numbers = MOST_EDITABLE_NUMBERS;
  JobCheck check;
  if (text_to_utf8(&scratch, text, &text)) {
    check = job_refusal(JOB_UNREADABLE, "", "%s", scratch.message);
  } else {
    JobVerdict verdict = document_parse(&document, text, &limits);
    check = verdict ? job_refusal(verdict, "", "%s", document.error) : parse_checked(text);
  }
  document_free(&document);
  context_close(&scratch);
  return check;
}

bool json_set(cJSON *object, const char *key, cJSON *value) {
  bool set = json_at(object, key)
                 ? cJSON_ReplaceItemInObjectCaseSensitive(object, key, value)
                 : cJSON_IsObject(object) && cJSON_AddItemToObject(object, key, value);
  if (!set)
    cJSON_Delete(value);
  return set;
}

static bool is_word_letter(char c) {
  return isalnum((unsigned char)c) || c == '_' || c & 0x80;
}

bool uses_word(const char *text, const char *word) {
  for (const char *at = text; *word && (at = strstr(at, word)); at++)
    if ((at == text || !is_word_letter(at[-1])) && !is_word_letter(at[strlen(word)]))
      return true;
  return false;
}
