#include "nats/library.h"

#include "util/dynamic.h"

NatsLibrary libnats;

#define QUOTED(text) #text
#define SONAME(major, minor) "libnats.so." QUOTED(major) "." QUOTED(minor)
#define FIND_NATS(name) found = found && dynamic_find(library, #name, &libnats.name);

bool nats_library_load(void) {
  /* Only the release that the headers describe: its structs grow from one to the next. */
  static const char *const name = SONAME(NATS_VERSION_MAJOR, NATS_VERSION_MINOR);
  void *library = dynamic_open(&name, 1);
  bool found = library != NULL;
  NATS_FUNCTIONS(FIND_NATS)
  return found;
}
