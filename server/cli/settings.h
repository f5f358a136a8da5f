/* A command's settings, from one table: `--some-name VALUE` overrides ASSIMD_SOME_NAME, which
 * overrides the value that the target holds to begin with. */
#ifndef CLI_SETTINGS_H
#define CLI_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>

typedef enum { SETTING_TEXT, SETTING_COUNT, SETTING_BYTES, SETTING_CHOICE } SettingKind;

typedef struct {
  const char *name;
  const char *placeholder; /* for a choice, the words: "a|b|c" */
  const char *help;
  SettingKind kind;
  void *target; /* a const char * for text, else a size_t; for a choice, the word's place */
  size_t least, most;
} Setting;

typedef enum { SETTINGS_READ, SETTINGS_HELPED, SETTINGS_REFUSED } SettingsVerdict;

/* argv[0] is the command's name. Prints the help, or what is wrong. */
SettingsVerdict settings_read(const Setting *settings, size_t count, const char *summary, int argc,
                              char **argv);

#endif
