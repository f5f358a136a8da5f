/* What a job says about itself. */
#include <string.h>

#include "job/parts.h"

enum { LONGEST_NAME = 1000, LONGEST_DESCRIPTION = 100000, MOST_LABELS = 100 };

static bool check_text(Reader *reader, const Value *json, size_t longest) {
  if (!is_text(json))
    return fault_type(reader, json, "a string");
  return strlen(json->text) <= longest ||
         fault(reader, json, "the text is past the limit of %zu bytes", longest);
}

static void check_labels(Reader *reader, const Value *json) {
  size_t count;
  if (!json || !check_names(reader, json, &count))
    return;
  if (count > MOST_LABELS) {
    fault(reader, json, "%zu labels are past the limit of %d", count, MOST_LABELS);
    return;
  }
  for (const Value *label = json->child; label; label = label->next) {
    if (!*label->key || strlen(label->key) > LONGEST_NAME)
      fault(reader, label, "a label's key has 1 to %d bytes", LONGEST_NAME);
    else
      check_text(reader, label, LONGEST_NAME);
  }
}

void read_metadata(Reader *reader, const Value *root, Job *job) {
  const Value *name = member(root, "name"), *about = member(root, "description");
  if (name && check_text(reader, name, LONGEST_NAME))
    read_text(reader, name, &job->name);
  if (about)
    check_text(reader, about, LONGEST_DESCRIPTION);
  check_labels(reader, member(root, "labels"));
  double number = 0;
  read_number(reader, member(root, "priority"), &number);
  read_number(reader, member(root, "timeout_seconds"), &job->timeout);
  const Value *version = member(root, "version"), *schema = member(root, "$schema");
  if (version && read_finite(reader, version, &number) && number != 1)
    fault(reader, version, "this assimd reads version 1 of the job format");
  if (schema)
    check_text(reader, schema, LONGEST_NAME);
}
