#include "table/archive.h"

#include <string.h>

#include "table/libraries.h"
#include "table/unpack.h"

struct Archive {
  Context *context;
  const Libzip *libzip;
  zip_t *zip;
  zip_file_t *part; /* that is being read */
  uint64_t unpacked;
};

bool archive_detect(ByteSource source) {
  return source_starts_with(source, (Bytes){"PK\3\4", 4});
}

static void close_archive(void *self) {
  const Archive *archive = self;
  archive->libzip->zip_discard(archive->zip);
}

static size_t count_signatures(Bytes image, const char *signature) {
  size_t count = 0;
  const char *end = image.data + image.size;
  for (const char *at = image.data; (at = memmem(at, (size_t)(end - at), signature, 4)); at++)
    count++;
  return count;
}

/* libzip holds every entry in memory that is not counted, and reads them all again for each end of
 * a directory that it finds. Neither can be interrupted. */
static Status check_directory(Context *context, Bytes image) {
  enum { MOST_ENTRIES = 10000, MOST_DIRECTORIES = 100 };
  if (count_signatures(image, "PK\1\2") > MOST_ENTRIES ||
      count_signatures(image, "PK\5\6") > MOST_DIRECTORIES)
    context_reject(context, "",
                   "the archive is past the limit of %d parts, or of %d archives within it",
                   MOST_ENTRIES, MOST_DIRECTORIES);
  return context->status;
}

Archive *archive_open(Context *context, ByteSource source) {
  const Libzip *libzip = libzip_load(context);
  Archive *archive = NEW(context, Archive, 1);
  char *image = NEW(context, char, source.size);
  if (!libzip || !archive || !image)
    return NULL;
  if (!source.read(source.self, 0, image, source.size))
    context_reject(context, "", "the file could not be read");
  if (check_directory(context, (Bytes){image, source.size}))
    return NULL;
  zip_source_t *bytes = libzip->zip_source_buffer_create(image, source.size, 0, NULL);
  zip_t *zip = bytes ? libzip->zip_open_from_source(bytes, ZIP_RDONLY, NULL) : NULL;
  if (!zip) {
    libzip->zip_source_free(bytes);
    context_reject(context, "", "the workbook or zip archive is damaged or cut short");
    return NULL;
  }
  *archive = (Archive){.context = context, .libzip = libzip, .zip = zip};
  return context_defer(context, close_archive, archive) ? NULL : archive;
}

static bool find(const Archive *archive, const char *part, zip_stat_t *entry) {
  return archive->libzip->zip_stat(archive->zip, part, 0, entry) == 0 ||
         archive->libzip->zip_stat(archive->zip, part, ZIP_FL_NOCASE, entry) == 0;
}

bool archive_has(const Archive *archive, const char *part) {
  return find(archive, part, &(zip_stat_t){0});
}

static size_t read_part(void *self, char *out, size_t capacity) {
  Archive *archive = self;
  zip_int64_t size = archive->libzip->zip_fread(archive->part, out, capacity);
  if (size < 0) {
    context_reject(archive->context, "", "the workbook is damaged");
    return 0;
  }
  archive->unpacked += (uint64_t)size;
  unpacked_check(archive->context, archive->unpacked);
  return (size_t)size;
}

Status archive_read(Archive *archive, const char *part, XmlHandler handler) {
  Context *context = archive->context;
  zip_stat_t entry;
  if (!find(archive, part, &entry))
    return context_reject(context, "", "the workbook is damaged: it lacks %.100s", part);
  /* The stated size refuses at once, and the counted one catches a false statement. */
  if (unpacked_check(context, size_add(archive->unpacked, entry.size)))
    return context->status;
  archive->part = archive->libzip->zip_fopen_index(archive->zip, entry.index, 0);
  if (!archive->part)
    return context_reject(context, "", "the workbook is damaged, or has a password");
  xml_read(context, (XmlInput){.name = part, .read = read_part, .self = archive}, handler);
  archive->libzip->zip_fclose(archive->part);
  return context->status;
}
