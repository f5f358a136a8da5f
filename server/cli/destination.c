#include "cli/destination.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/local.h"

static bool is_standard_output(const char *path) {
  struct stat named, output;
  return !path || strcmp(path, "-") == 0 ||
         (stat(path, &named) == 0 && fstat(STDOUT_FILENO, &output) == 0 &&
          named.st_dev == output.st_dev && named.st_ino == output.st_ino);
}

static mode_t default_mode(void) {
  mode_t mask = umask(0);
  umask(mask);
  return 0666 & ~mask;
}

const char *destination_open(Destination *destination, const char *path) {
  *destination = (Destination){.descriptor = STDOUT_FILENO};
  if (is_standard_output(path))
    return NULL;
  struct stat status;
  bool exists = stat(path, &status) == 0;
  if (!*path || (exists && !S_ISREG(status.st_mode))) {
    destination->descriptor = open(path, O_WRONLY | O_CLOEXEC);
    return destination->descriptor < 0 ? strerror(errno) : NULL;
  }
  /* A symbolic link stays, and what it points to is replaced. */
  if (exists && (access(path, W_OK) != 0 || !realpath(path, destination->path)))
    return strerror(errno);
  if (!exists)
    snprintf(destination->path, PATH_MAX, "%s", path);
  if (snprintf(destination->temporary, PATH_MAX, "%s.XXXXXX", destination->path) >= PATH_MAX)
    return strerror(ENAMETOOLONG);
  destination->descriptor = mkostemp(destination->temporary, O_CLOEXEC);
  if (destination->descriptor < 0)
    return strerror(errno);
  fchmod(destination->descriptor, exists ? status.st_mode & 0777 : default_mode());
  return NULL;
}

const char *destination_close(Destination *destination, bool keep) {
  if (destination->descriptor == STDOUT_FILENO)
    return NULL;
  bool has_temporary = *destination->temporary;
  int error = keep && has_temporary && fdatasync(destination->descriptor) != 0 ? errno : 0;
  if (close(destination->descriptor) != 0 && !error)
    error = errno;
  if (has_temporary && keep && !error && rename(destination->temporary, destination->path) != 0)
    error = errno;
  if (has_temporary && (!keep || error))
    unlink(destination->temporary);
  return error ? strerror(error) : NULL;
}

static const char *probe(const char *path) {
  struct stat status;
  if (path && stat(path, &status) == 0 && S_ISFIFO(status.st_mode))
    return NULL;
  Destination destination;
  const char *cause = destination_open(&destination, path);
  return cause ? cause : destination_close(&destination, false);
}

const OutputFormat *destination_choose(const char *name, const char *path) {
  static const OutputFormat formats[] = {
      {"json", ".json", RESULT_JSON},          {"csv", ".csv", RESULT_CSV},
      {"netcdf", ".nc", RESULT_NETCDF},        {"observations.csv", "", RESULT_OBSERVATIONS_CSV},
      {"summary.csv", "", RESULT_SUMMARY_CSV}, {"draws.csv", "", RESULT_DRAWS_CSV},
      {"draws.nc", "", RESULT_DRAWS_NETCDF}};
  const char *ending = path ? strrchr(path, '.') : NULL, *cause = probe(path);
  if (cause) {
    complain("cannot write to %s: %s", path, cause);
    return NULL;
  }
  for (size_t i = 0; !name && ending && i < COUNT_OF(formats); i++)
    if (strcasecmp(ending, formats[i].ending) == 0)
      name = formats[i].name;
  if (!name)
    name = getenv("ASSIMD_FORMAT");
  for (size_t i = 0; i < COUNT_OF(formats); i++)
    if (!name || !*name || strcmp(name, formats[i].name) == 0)
      return &formats[i];
  complain("--format takes json, csv or netcdf, or observations.csv, summary.csv, draws.csv or "
           "draws.nc, not \"%s\"",
           name);
  return NULL;
}
