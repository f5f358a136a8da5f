#include "table/xml.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "table/libraries.h"

enum { BLOCK = 1 << 18, PARSER_BYTES = 8 << 20 };

/* Expat holds each open tag, each distinct name and the whole of a token. One limit bounds them
 * all. Its allocators take no argument, and a thread has one parser at a time. */
static _Thread_local size_t held;

static void *counted_realloc(void *old, size_t size) {
  size_t others = held - malloc_usable_size(old);
  void *memory = size_add(others, size) <= PARSER_BYTES ? realloc(old, size_max(size, 1)) : NULL;
  if (memory)
    held = others + malloc_usable_size(memory);
  return memory;
}

static void *counted_malloc(size_t size) {
  return counted_realloc(NULL, size);
}

static void counted_free(void *memory) {
  held -= malloc_usable_size(memory);
  free(memory);
}

typedef struct {
  Context *context;
  const Expat *expat;
  XML_Parser parser;
  const char *name;
  XmlHandler handler;
} Parsing;

static const char *without_prefix(const char *name) {
  const char *colon = strchr(name, ':');
  return colon ? colon + 1 : name;
}

const char *xml_attribute(const char **attributes, const char *name) {
  for (; *attributes; attributes += 2)
    if (strcmp(without_prefix(attributes[0]), name) == 0)
      return attributes[1];
  return "";
}

void xml_text_add(XmlText *text, Bytes more) {
  size_t size = size_min(more.size, sizeof text->data - 1 - text->size);
  memcpy(text->data + text->size, more.data, size);
  text->data[text->size += size] = '\0';
}

static void on_start(void *self, const char *name, const char **attributes) {
  const Parsing *parsing = self;
  if (!parsing->context->status)
    parsing->handler.start(parsing->handler.self, without_prefix(name), attributes);
}

static void on_end(void *self, const char *name) {
  const Parsing *parsing = self;
  if (!parsing->context->status && parsing->handler.end)
    parsing->handler.end(parsing->handler.self, without_prefix(name));
}

static void on_text(void *self, const char *text, int size) {
  const Parsing *parsing = self;
  if (!parsing->context->status && parsing->handler.text)
    parsing->handler.text(parsing->handler.self, (Bytes){text, (size_t)size});
}

static void on_doctype(void *self, const char *name, const char *system, const char *public,
                       int has_subset) {
  (void)name, (void)system, (void)public, (void)has_subset;
  const Parsing *parsing = self;
  context_reject(parsing->context, "", "%.100s has a DOCTYPE, which is not read", parsing->name);
  parsing->expat->XML_StopParser(parsing->parser, XML_FALSE);
}

static void reject_syntax(const Parsing *parsing) {
  const Expat *expat = parsing->expat;
  enum XML_Error error = expat->XML_GetErrorCode(parsing->parser);
  if (error == XML_ERROR_NO_MEMORY)
    context_reject(parsing->context, "", "the tags of %.100s are past the limit of %d MB",
                   parsing->name, PARSER_BYTES >> 20);
  context_reject(parsing->context, "", "%.100s is damaged on line %lu (%s)", parsing->name,
                 (unsigned long)expat->XML_GetCurrentLineNumber(parsing->parser),
                 expat->XML_ErrorString(error));
}

Status xml_read(Context *context, XmlInput input, XmlHandler handler) {
  static const XML_Memory_Handling_Suite memory = {counted_malloc, counted_realloc, counted_free};
  const Expat *expat = expat_load(context);
  if (!expat)
    return context->status;
  XML_Parser parser = expat->XML_ParserCreate_MM(input.encoding, &memory, NULL);
  if (!parser)
    return context_fail(context, STATUS_TOO_LARGE, "the system has no room to read the file");
  Parsing parsing = {context, expat, parser, input.name, handler};
  expat->XML_SetUserData(parser, &parsing);
  expat->XML_SetElementHandler(parser, on_start, on_end);
  expat->XML_SetCharacterDataHandler(parser, on_text);
  expat->XML_SetStartDoctypeDeclHandler(parser, on_doctype);
  for (size_t size = BLOCK; size && !context_poll(context);) {
    char *block = expat->XML_GetBuffer(parser, BLOCK);
    size = block ? input.read(input.self, block, BLOCK) : 0;
    if (!block || expat->XML_ParseBuffer(parser, (int)size, size == 0) != XML_STATUS_OK)
      reject_syntax(&parsing);
  }
  expat->XML_ParserFree(parser);
  return context->status;
}
