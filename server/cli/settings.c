#include "cli/settings.h"

#include <ctype.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/names.h"
#include "util/number.h"

typedef struct {
  char text[64];
} ShortText;

static ShortText variable_of(const Setting *setting) {
  ShortText name;
  snprintf(name.text, sizeof name.text, "ASSIMD_%s", setting->name);
  for (char *letter = name.text; *letter; letter++)
    *letter = (char)(*letter == '-' ? '_' : toupper((unsigned char)*letter));
  return name;
}

static ShortText choice_at(const char *choices, size_t place) {
  ShortText word;
  for (; place > 0 && *choices; choices++)
    place -= *choices == '|';
  snprintf(word.text, sizeof word.text, "%.*s", (int)strcspn(choices, "|"), choices);
  return word;
}

static ShortText value_text(const Setting *setting, size_t value) {
  if (setting->kind == SETTING_CHOICE)
    return choice_at(setting->placeholder, value);
  static const char *const units[] = {"", "K", "M", "G", "T"};
  size_t unit = 0;
  for (; setting->kind == SETTING_BYTES && value && value % 1024 == 0 && unit < 4; unit++)
    value /= 1024;
  ShortText number;
  snprintf(number.text, sizeof number.text, "%zu%s", value, units[unit]);
  return number;
}

static void print_help(const Setting *settings, size_t count, const char *command,
                       const char *summary) {
  printf("Usage: assimd %s [OPTIONS]\n\n%s\n\n", command, summary);
  for (const Setting *setting = settings; setting < settings + count; setting++) {
    printf("  --%s %s\n      %s\n      %s", setting->name, setting->placeholder, setting->help,
           variable_of(setting).text);
    if (setting->kind >= SETTING_COUNT)
      printf("; default %s", value_text(setting, *(size_t *)setting->target).text);
    else if (*(const char **)setting->target)
      printf("; default %s", *(const char **)setting->target);
    if (setting->most)
      printf("; %s to %s", value_text(setting, setting->least).text,
             value_text(setting, setting->most).text);
    putchar('\n');
  }
}

bool parse_bytes(const char *text, size_t *bytes) {
  static const char prefixes[] = "KMGT";
  double number;
  const char *unit = number_parse(text, text + strlen(text), &number);
  if (!unit)
    return false;
  const char *prefix = *unit ? strchr(prefixes, toupper((unsigned char)*unit)) : NULL;
  if (prefix) {
    number *= (double)(1ULL << 10 * (prefix - prefixes + 1));
    unit += strcasecmp(unit + 1, "iB") == 0 ? 2 : 1;
  }
  if ((*unit && strcasecmp(unit, "B") != 0) || !(number >= 0 && number < (double)PTRDIFF_MAX))
    return false;
  *bytes = (size_t)number;
  return true;
}

static bool parse_value(const Setting *setting, const char *text, size_t *value) {
  if (setting->kind == SETTING_CHOICE) {
    for (*value = 0; *choice_at(setting->placeholder, *value).text; ++*value)
      if (strcmp(choice_at(setting->placeholder, *value).text, text) == 0)
        return true;
    return false;
  }
  bool well_formed = setting->kind == SETTING_BYTES || !text[strspn(text, "0123456789")];
  return well_formed && parse_bytes(text, value) && *value >= setting->least &&
         *value <= setting->most;
}

static bool assign(const Setting *setting, const char *source, const char *text) {
  size_t value = 0;
  if (setting->kind < SETTING_COUNT && *text) {
    *(const char **)setting->target = text;
    return true;
  }
  if (setting->kind >= SETTING_COUNT && parse_value(setting, text, &value)) {
    *(size_t *)setting->target = value;
    return true;
  }
  fprintf(stderr, "assimd: %.*s takes %s", (int)strcspn(source, "="), source, setting->placeholder);
  if (setting->most)
    fprintf(stderr, " from %s to %s", value_text(setting, setting->least).text,
            value_text(setting, setting->most).text);
  fprintf(stderr, ", not \"%s\"\n", text);
  return false;
}

static const Setting *find_flag(const Setting *settings, size_t count, const char *argument) {
  ShortText name;
  const char *start = argument + strspn(argument, "-");
  snprintf(name.text, sizeof name.text, "%.*s", (int)strcspn(start, "="), start);
  NearestName nearest = {.wanted = name.text};
  for (size_t i = 0; i < count; i++) {
    if (start == argument + 2 && strcmp(settings[i].name, name.text) == 0)
      return &settings[i];
    nearest_name_offer(&nearest, settings[i].name);
  }
  fprintf(stderr, "assimd: unknown option \"%s\"; the nearest is --%s\n", argument, nearest.best);
  return NULL;
}

bool settings_read(const Setting *settings, size_t count, const char *summary, int argc,
                   char **argv, ExitStatus *status) {
  *status = EXIT_BAD_INPUT;
  for (int i = 1; i < argc; i++)
    if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
      print_help(settings, count, argv[0], summary);
      *status = EXIT_DONE;
      return false;
    }
  for (size_t i = 0; i < count; i++) {
    ShortText variable = variable_of(&settings[i]);
    const char *text = getenv(variable.text);
    if (text && *text && !assign(&settings[i], variable.text, text))
      return false;
  }
  for (int i = 1; i < argc; i++) {
    const char *flag = argv[i], *equals = strchr(flag, '=');
    const Setting *setting = find_flag(settings, count, flag);
    const char *text = equals ? equals + 1 : i + 1 < argc ? argv[++i] : "";
    if (!setting || !assign(setting, flag, text))
      return false;
  }
  for (const Setting *setting = settings; setting < settings + count; setting++) {
    const char *path = setting->kind == SETTING_FOLDER ? *(const char **)setting->target : NULL;
    struct stat folder;
    if (path && (stat(path, &folder) != 0 || !S_ISDIR(folder.st_mode))) {
      fprintf(stderr, "assimd: --%s takes a folder, and \"%s\" is not one\n", setting->name, path);
      return false;
    }
  }
  return true;
}
