/* A command's settings, from one table: `--some-name VALUE` overrides ASSIMD_SOME_NAME, which
 * overrides the value that the target holds to begin with. */
#ifndef CLI_SETTINGS_H
#define CLI_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>

#include "cli/command.h"

typedef enum {
  SETTING_TEXT,
  SETTING_FOLDER,
  SETTING_COUNT,
  SETTING_BYTES,
  SETTING_CHOICE
} SettingKind;

typedef struct {
  const char *name;
  const char *placeholder; /* for a choice, the words: "a|b|c" */
  const char *help;
  SettingKind kind;
  void *target; /* a const char * for text or a folder, else a size_t; for a choice, the word's
                   place */
  size_t least, most;
} Setting;

/* argv[0] is the command's name. Returns false, with the command's exit status, after printing the
 * help or what is wrong. */
bool settings_read(const Setting *settings, size_t count, const char *summary, int argc,
                   char **argv, ExitStatus *status);

/* A number of bytes, with an optional K, M, G or T for a power of 1024, and then B or iB. */
bool parse_bytes(const char *text, size_t *bytes);

#endif
