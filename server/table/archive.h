/* The XML parts of a zip archive, which a workbook is. Faults have no place. */
#ifndef TABLE_ARCHIVE_H
#define TABLE_ARCHIVE_H

#include "table/xml.h"

typedef struct Archive Archive;

bool archive_detect(ByteSource source);
/* It lasts until the context is released. NULL on a fault. */
Archive *archive_open(Context *context, ByteSource source);
bool archive_has(const Archive *archive, const char *part);
/* All the parts that are read count towards one limit. */
Status archive_read(Archive *archive, const char *part, XmlHandler handler);

#endif
