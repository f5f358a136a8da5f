/* The server as the host of the core's reader: JSON in, and faults out as JSON. */
#include <stdlib.h>
#include <string.h>

#include "job/host.h"
#include "program/program.h"

enum { LONGEST_POINTER = 8192 };

/* Text that was cut to length may hold part of a character. */
static void mend_characters(char *text) {
  char *end = text + strlen(text);
  for (; text < end; text += size_max(1, utf8_length(text, end)))
    if (!utf8_length(text, end))
      *text = '?';
}

void list_fault(Reader *reader, const Value *value, const char *below, char *detail) {
  char pointer[LONGEST_POINTER] = "";
  value_pointer(value, pointer, sizeof pointer);
  strncat(pointer, below, sizeof pointer - strlen(pointer) - 1);
  mend_characters(pointer);
  mend_characters(detail);
  cJSON *entry = cJSON_CreateObject();
  if (!cJSON_AddStringToObject(entry, "pointer", pointer) ||
      !cJSON_AddStringToObject(entry, "detail", detail) ||
      !cJSON_AddItemToArray(reading(reader)->faults, entry))
    cJSON_Delete(entry);
}

static bool read_plugin(Reader *reader, const Value *json, Job *job) {
  const JobSettings *settings = reading(reader)->settings;
  ModelSpec *spec = &job->spec;
  const Value *name = required(reader, json, "name"), *config = member(json, "config");
  if (!name || !read_text(reader, name, &spec->plugin_name))
    return false;
  describe_text(job, "plugin", spec->plugin_name);
  if (!settings->plugin_folder)
    return fault(reader, name, "there is no plugin folder: start assimd with --plugins DIR");
  spec->plugin_folder = keep_text(reader, name, settings->plugin_folder);
  if (config) {
    Buffer text = {0};
    buffer_value(&text, config);
    if (text.failed)
      context_fail(reader->context, STATUS_TOO_LARGE, "the system has no room for the config");
    spec->plugin_config = keep_text(reader, config, text.failed ? "" : text.data);
    buffer_free(&text);
  }
  if (reader->too_large || !settings->load_plugins)
    return false;
  if (plugin_is_program(spec->plugin_folder, spec->plugin_name))
    spec->plugin_program =
        program_open(reader->context, spec, size_max(settings->threads, settings->programs));
  return accept_status(reader, json);
}

static const Host SERVER = {list_fault,      read_file_columns, file_lacks_columns,
                            read_plugin,     read_parent_mean,  read_parent_error,
                            skip_used_rows,  read_file_grid,    load_state_arrays,
                            read_field_rows, load_field_array};

static const JobFile *slice_of(const JobSource *source) {
  const JobFile *last = source->file_count ? &source->files[source->file_count - 1] : NULL;
  return last && strcmp(last->name, SLICE_FILE) == 0 ? last : NULL;
}

static JobVerdict read_document(Reader *reader, Job *job) {
  const JobFile *slice = slice_of(reading(reader)->source);
  const Value *root = reader->root;
  refuse_keys(reader, root, WORDS("sweep"), "only a job on its own can be swept");
  if (!slice)
    refuse_keys(reader, root, WORDS("feed"), "it is for the job of a feed: PUT /v1/feeds/NAME");
  bool read = (!slice || open_slice(reader, slice->content, job)) && load_file_arrays(reader) &&
              read_job(reader, job) && !reading(reader)->needs_isolation &&
              (!slice || finish_slice(reader, job));
  free_file_arrays(reader->context, root);
  if (read) {
    warn_of_unread_uploads(reader);
    plan_job(reader, job, reading(reader)->settings->memory_bytes);
  }
  if (job->task.view && !reader->fault_count) {
    warn_of_shared_observations(job);
    describe_job(job, root);
  }
  accept_status(reader, root);
  if (reader->too_large)
    return JOB_TOO_LARGE;
  if (reader->fault_count && !reading(reader)->needs_isolation)
    return JOB_INVALID;
  if (job->task.view)
    return JOB_ACCEPTED;
  fault(reader, member(member(root, "model"), "name"), "this process does not load plugins");
  return JOB_NEEDS_PLUGIN;
}

static JobVerdict read_source(Reader *reader, Job *job) {
  Reading *input = reading(reader);
  /* Converted text is not kept with the job, so it has a context of its own. */
  Context scratch = {.byte_limit = input->settings->memory_bytes};
  Bytes text;
  JobVerdict verdict;
  if (text_to_utf8(&scratch, input->source->text, &text)) {
    verdict = scratch.status == STATUS_TOO_LARGE ? JOB_TOO_LARGE : JOB_UNREADABLE;
    fault(reader, NULL, "%s", scratch.message);
  } else {
    verdict = document_parse(&input->document, text, input->settings);
    input->tree = &input->document.tree;
    reader->root = input->document.tree.root;
    if (verdict == JOB_ACCEPTED)
      verdict = read_document(reader, job);
    else
      fault(reader, NULL, "%s", input->document.error);
  }
  document_free(&input->document);
  buffer_free(&input->paths);
  context_close(&scratch);
  return verdict;
}

JobVerdict job_read(const JobSource *source, const JobSettings *settings, Job **job,
                    cJSON **faults) {
  HostedJob *whole = calloc(1, sizeof *whole);
  Job *read = whole ? &whole->job : NULL;
  Reading input = {
      .job = read, .source = source, .settings = settings, .faults = cJSON_CreateArray()};
  Reader reader = {.host = &SERVER, .owner = &input};
  JobVerdict verdict = JOB_TOO_LARGE;
  if (read && input.faults && description_open(read)) {
    read->context = (Context){.byte_limit = settings->reading_bytes ? settings->reading_bytes
                                                                    : settings->memory_bytes,
                              .threads = settings->threads,
                              .cancel = settings->cancel,
                              .report = &whole->warning_keeper};
    if (settings->reading_seconds > 0)
      read->context.deadline = clock_seconds() + settings->reading_seconds;
    reader.context = &read->context;
    verdict = read_source(&reader, read);
    if (verdict != JOB_ACCEPTED && context_stopped(&read->context)) {
      /* Every part that was read after the stop has left a false fault. */
      cJSON_Delete(input.faults);
      input.faults = cJSON_CreateArray();
      reader = (Reader){.host = &SERVER, .owner = &input};
      fault(&reader, NULL, "the job was stopped while it was being read");
      verdict = JOB_TOO_LARGE;
    }
    read->context.deadline = 0;
  }
  if (verdict != JOB_ACCEPTED) {
    job_free(read);
    read = NULL;
  }
  if (input.faults && !input.faults->child) {
    cJSON_Delete(input.faults);
    input.faults = NULL;
  }
  *job = read;
  *faults = input.faults;
  return verdict;
}

void job_free(Job *job) {
  if (!job)
    return;
  context_close(&job->context);
  cJSON_Delete(hosted(job)->description);
  free(job);
}
