#include "table/libraries.h"

#include <pthread.h>

#include "util/dynamic.h"

#define FIND(name) found = found && dynamic_find(library, #name, &functions.name);

/* Defines NAME_load(), which tries the file names that follow. */
#define DEFINE_LOADER(name, Type, FUNCTIONS, ...)                                                  \
  const Type *name##_load(Context *context) {                                                      \
    static const char *const files[] = {__VA_ARGS__};                                              \
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;                                       \
    static Type functions;                                                                         \
    static bool loaded;                                                                            \
    pthread_mutex_lock(&lock);                                                                     \
    void *library = loaded ? NULL : dynamic_open(files, COUNT_OF(files));                          \
    bool found = library != NULL;                                                                  \
    FUNCTIONS(FIND)                                                                                \
    found = loaded = loaded || found;                                                              \
    pthread_mutex_unlock(&lock);                                                                   \
    if (!found)                                                                                    \
      context_reject(context, "", "reading it needs %s, which is not installed", files[0]);        \
    return found ? &functions : NULL;                                                              \
  }

DEFINE_LOADER(libzip, Libzip, ZIP_FUNCTIONS, "libzip.so.4", "libzip.so.5")
DEFINE_LOADER(expat, Expat, EXPAT_FUNCTIONS, "libexpat.so.1")
DEFINE_LOADER(glib, Glib, GLIB_FUNCTIONS, "libglib-2.0.so.0")
