/* Content-Encoding: gzip, in both directions. */
#ifndef HTTP_GZIP_H
#define HTTP_GZIP_H

#include "http/exchange.h"

/* A step that unpacks the request's body if need be, and goes on to the exchange's route. */
void gzip_unpack_body(Exchange *exchange);

/* NULL if memory ran out. */
Gzip *gzip_begin(void);
/* Replaces the next piece of a body with what it adds to the compressed one, which may be nothing.
 */
void gzip_piece(Gzip *gzip, Buffer *piece, bool is_last);
void gzip_free(Gzip *gzip);

#endif
