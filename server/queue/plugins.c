#include "queue/plugins.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "job/document.h"
#include "plugin/program.h"
#include "table/text.h"

#define SUFFIX ".so"

void plugin_of_job(Bytes text, const JobSettings *settings, QueuedJob *job) {
  Context scratch = {.byte_limit = settings->memory_bytes};
  Document document = {0};
  const char *name = NULL;
  if (!text_to_utf8(&scratch, text, &text) &&
      document_parse(&document, text, settings) == JOB_ACCEPTED)
    name = text_of(member(member(document.tree.root, "model"), "name"));
  snprintf(job->plugin, sizeof job->plugin, "%s", name ? name : "");
  document_free(&document);
  context_close(&scratch);
}

bool plugin_is_in(const char *folder, const char *name) {
  return plugin_is_library(folder, name) || plugin_is_program(folder, name);
}

cJSON *plugins_in(const char *folder) {
  cJSON *names = cJSON_CreateArray();
  DIR *listing = folder && names ? opendir(folder) : NULL;
  if (!listing)
    return names;
  for (const struct dirent *file; (file = readdir(listing));) {
    char name[sizeof file->d_name];
    const char *dot = strrchr(file->d_name, '.');
    bool library = dot && strcmp(dot, SUFFIX) == 0;
    snprintf(name, sizeof name, "%.*s", library ? (int)(dot - file->d_name) : INT_MAX,
             file->d_name);
    if (library ? plugin_is_library(folder, name) : plugin_is_program(folder, name))
      cJSON_AddItemToArray(names, cJSON_CreateString(name));
  }
  closedir(listing);
  return names;
}
