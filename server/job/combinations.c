#include "job/combinations.h"

#include <stdlib.h>
#include <string.h>

#include "models/model.h"

/* Each combination's job is stored in full; its files are not. */
enum { MOST_POINTERS = 64, LONGEST_POINTER = 160, MOST_TEXT_BYTES = 256 << 20 };

static bool lies_within(const char *pointer, const char *outer) {
  size_t length = strlen(outer);
  return strncmp(pointer, outer, length) == 0 && (!pointer[length] || pointer[length] == '/');
}

/* In any key or text within it. */
static bool mentions(const cJSON *json, const char *name) {
  for (const cJSON *item = json->child; item; item = item->next)
    if ((item->string && strcmp(item->string, name) == 0) || mentions(item, name))
      return true;
  return cJSON_IsString(json) && uses_word(json->valuestring, name);
}

/* A job's own equations may leave a parameter unused, so a misspelt one would pass every check, and
 * the table would show that it has no effect. */
static bool sets_unknown_parameter(const Combinations *all, const cJSON *axis) {
  static const char prefix[] = "/model/parameters/";
  if (strncmp(axis->string, prefix, strlen(prefix)) != 0 || json_at(all->sweep, "/model") ||
      !json_at(json_at(all->job, "model"), "equations"))
    return false;
  const char *rest = axis->string + strlen(prefix);
  Path name = report_path("%.*s", (int)strcspn(rest, "/"), rest);
  return !mentions(all->job, name.text) && !mentions(all->sweep, name.text);
}

static const char *fault_of_axis(const Combinations *all, const cJSON *axis) {
  if (*axis->string != '/' || strlen(axis->string) > LONGEST_POINTER)
    return "expected a JSON pointer of up to 160 bytes, such as /method/inflation";
  if (lies_within(axis->string, "/sweep"))
    return "a sweep cannot change itself";
  if (cJSON_IsArray(axis) && !axis->child)
    return "the list has no values";
  for (const cJSON *earlier = all->sweep->child; earlier != axis; earlier = earlier->next)
    if (lies_within(earlier->string, axis->string))
      return "this would replace the values of a pointer before it";
  return sets_unknown_parameter(all, axis) ? "the job neither has nor uses such a parameter" : NULL;
}

static size_t length_of(const cJSON *axis) {
  return cJSON_IsArray(axis) ? (size_t)cJSON_GetArraySize(axis) : 1;
}

static JobCheck count_combinations(Combinations *all) {
  int pointers = cJSON_GetArraySize(all->sweep);
  if (!cJSON_IsObject(all->sweep) || !pointers || pointers > MOST_POINTERS)
    return job_refusal(JOB_INVALID, "/sweep",
                       "expected an object of 1 to %d JSON pointers, each with a list of values",
                       MOST_POINTERS);
  double count = 1;
  for (const cJSON *axis = all->sweep->child; axis; axis = axis->next) {
    const char *cause = fault_of_axis(all, axis);
    if (cause)
      return job_refusal(JOB_INVALID, member_place("/sweep", axis->string).text, "%s", cause);
    count *= (double)length_of(axis);
  }
  if (count > MOST_COMBINATIONS)
    return job_refusal(JOB_TOO_LARGE, "/sweep", "%.15g combinations are past the limit of %d",
                       count, MOST_COMBINATIONS);
  Buffer text = {0};
  buffer_json(&text, all->job);
  double bytes = count * (double)text.size;
  buffer_free(&text);
  for (const cJSON *axis = all->sweep->child; axis; axis = axis->next) {
    buffer_json(&text, axis);
    bytes += count * (double)text.size / (double)length_of(axis);
    buffer_free(&text);
  }
  if (bytes > MOST_TEXT_BYTES)
    return job_refusal(JOB_TOO_LARGE, "/sweep",
                       "the jobs come to %.0f MB of text, past the limit of %d MB; move the data "
                       "to files, which they share",
                       bytes / (1 << 20), MOST_TEXT_BYTES >> 20);
  all->count = (size_t)count;
  return (JobCheck){0};
}

JobCheck combinations_open(Combinations *all, Bytes text, const JobSettings *settings) {
  *all = (Combinations){0};
  if (!job_has_key(text, settings, "sweep"))
    return (JobCheck){0};
  JobCheck parsed = json_editable(text, settings);
  if (parsed.verdict != JOB_ACCEPTED)
    return parsed;
  all->job = parsed.report;
  all->sweep = cJSON_DetachItemFromObjectCaseSensitive(all->job, "sweep");
  return json_at(all->job, "sweep") ? job_refusal(JOB_INVALID, "/sweep", "the key is repeated")
                                    : count_combinations(all);
}

void combinations_close(Combinations *all) {
  cJSON_Delete(all->job);
  cJSON_Delete(all->sweep);
  *all = (Combinations){0};
}

/* The last pointer varies fastest. */
static const cJSON *value_of(const cJSON *axis, size_t index) {
  for (const cJSON *later = axis->next; later; later = later->next)
    index /= length_of(later);
  return cJSON_IsArray(axis) ? cJSON_GetArrayItem(axis, (int)(index % length_of(axis))) : axis;
}

/* Unescapes the segment after the slash at `pointer`, and returns what follows it. */
static const char *take_segment(const char *pointer, char *key) {
  for (pointer++; *pointer && *pointer != '/'; pointer++) {
    bool escaped = *pointer == '~' && (pointer[1] == '0' || pointer[1] == '1');
    *key++ = (char)(!escaped ? *pointer : *++pointer == '0' ? '~' : '/');
  }
  *key = '\0';
  return pointer;
}

/* Makes what the pointer leads through, and spells out the job format's short forms on the way: a
 * method as its name alone, and a list of one as its item. */
static cJSON *container_at(cJSON *parent, const char *key, const char *rest, bool in_root) {
  cJSON *child = cJSON_GetObjectItemCaseSensitive(parent, key);
  bool is_name = in_root && strcmp(key, "method") == 0 && cJSON_IsString(child);
  bool is_item = child && !cJSON_IsArray(child) && !json_at(child, "0") && lies_within(rest, "/0");
  if (child && !is_name && !is_item)
    return child;
  cJSON *made = is_item ? cJSON_CreateArray() : cJSON_CreateObject();
  cJSON *copy = cJSON_Duplicate(child, true);
  if (child &&
      !(is_item ? cJSON_AddItemToArray(made, copy) : cJSON_AddItemToObject(made, "name", copy))) {
    cJSON_Delete(copy);
    cJSON_Delete(made);
    return NULL;
  }
  return json_set(parent, key, made) ? made : NULL;
}

/* Returns NULL, or why it cannot. A null removes a key. */
static const char *place_value(cJSON *job, const char *pointer, const cJSON *value) {
  char key[LONGEST_POINTER + 1], *end = NULL;
  for (cJSON *parent = job; parent;) {
    pointer = take_segment(pointer, key);
    if (cJSON_IsArray(parent)) {
      unsigned long place = strtoul(key, &end, 10);
      if (!*key || *end || place >= (unsigned long)cJSON_GetArraySize(parent))
        return "the job's list has no such entry";
      if (!*pointer)
        return cJSON_ReplaceItemInArray(parent, (int)place, cJSON_Duplicate(value, true))
                   ? NULL
                   : "out of memory";
      parent = cJSON_GetArrayItem(parent, (int)place);
    } else if (!cJSON_IsObject(parent)) {
      return "this leads into a value that is neither an object nor a list";
    } else if (cJSON_IsNull(value) && (!*pointer || !json_at(parent, key))) {
      cJSON_DeleteItemFromObjectCaseSensitive(parent, key);
      return NULL;
    } else if (!*pointer) {
      return json_set(parent, key, cJSON_Duplicate(value, true)) ? NULL : "out of memory";
    } else {
      parent = container_at(parent, key, pointer, parent == job);
    }
  }
  return "out of memory";
}

JobCheck combination_job(const Combinations *all, size_t index, Buffer *text) {
  cJSON *job = cJSON_Duplicate(all->job, true);
  JobCheck check = {0};
  for (const cJSON *axis = all->sweep->child; axis && !check.verdict; axis = axis->next) {
    const char *cause = place_value(job, axis->string, value_of(axis, index));
    if (cause)
      check = job_refusal(JOB_INVALID, member_place("/sweep", axis->string).text, "%s", cause);
  }
  if (!check.verdict)
    buffer_json(text, job);
  cJSON_Delete(job);
  return text->failed && !check.verdict ? (JobCheck){JOB_TOO_LARGE, NULL} : check;
}

void combination_values(const Combinations *all, size_t index, Buffer *json) {
  for (const cJSON *axis = all->sweep->child; axis; axis = axis->next) {
    buffer_text(json, axis == all->sweep->child ? "{" : ",");
    buffer_json_string(json, axis->string);
    buffer_text(json, ":");
    buffer_json(json, value_of(axis, index));
  }
  buffer_text(json, "}");
}

void combination_blame(const Combinations *all, size_t index, cJSON *faults) {
  enum { MOST_SHOWN = 300 };
  Buffer values = {0};
  combination_values(all, index, &values);
  for (cJSON *fault = faults && !values.failed ? faults->child : NULL; fault; fault = fault->next) {
    Buffer detail = {0};
    buffer_format(&detail, "%s (in combination %zu of the sweep%s%s)", json_text(fault, "detail"),
                  index, values.size > MOST_SHOWN ? "" : ": ",
                  values.size > MOST_SHOWN ? "" : values.data);
    if (!detail.failed)
      json_set(fault, "detail", cJSON_CreateString(detail.data));
    buffer_free(&detail);
  }
  buffer_free(&values);
}
