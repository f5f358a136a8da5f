/* Doubles as text, exactly and whatever the locale. */
#ifndef UTIL_NUMBER_H
#define UTIL_NUMBER_H

#include <stddef.h>

enum { NUMBER_TEXT_SIZE = 32 };

/* The shortest text that reads back as this finite double, valid in JSON. Returns its length, and
 * adds a NUL. */
size_t number_format(double value, char text[NUMBER_TEXT_SIZE]);

/* Reads a decimal number that begins at `text`, correctly rounded. Returns the end of it, or NULL
 * if there is none. One that overflows reads as infinite. */
const char *number_parse(const char *text, const char *end, double *value);

#endif
