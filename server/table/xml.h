/* XML as a stream of tags and text. A document type is refused, so no entity is ever declared,
 * expanded or loaded. Names come without their prefixes. Faults have no place. */
#ifndef TABLE_XML_H
#define TABLE_XML_H

#include "table/table.h"

typedef struct {
  const char *name;     /* for messages */
  const char *encoding; /* NULL for the one that it declares */
  /* Returns how many bytes it wrote, which is 0 only at the end. It may fail the context. */
  size_t (*read)(void *self, char *out, size_t capacity);
  void *self;
} XmlInput;

/* Only `start` is required. Failing the context stops the parser. */
typedef struct {
  void (*start)(void *self, const char *name, const char **attributes);
  void (*end)(void *self, const char *name);
  void (*text)(void *self, Bytes text);
  void *self;
} XmlHandler;

Status xml_read(Context *context, XmlInput input, XmlHandler handler);
/* Empty if there is none. */
const char *xml_attribute(const char **attributes, const char *name);

/* The text of an element, cut off where no heading, label or number would go on. */
typedef struct {
  char data[4096]; /* ends with a NUL */
  size_t size;
} XmlText;

void xml_text_add(XmlText *text, Bytes more);
static inline void xml_text_clear(XmlText *text) {
  text->data[text->size = 0] = '\0';
}

#endif
