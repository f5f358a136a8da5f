/* A job's result, a piece at a time from the store. */
#include "http/routes.h"
#include "result/result.h"

/* Each NetCDF download holds a temporary file of its whole size. A large one weighs 16 and a small
 * one 1, so four large ones leave room for eight small. */
enum { MOST_EXPORT_LOAD = 72, LARGE_EXPORT_LOAD = 16, LARGE_EXPORT_BYTES = 4 << 20 };

typedef struct {
  size_t export_load;
  BlobReader blob;
  ResultFormat format;
  Rendering *rendering;
  Buffer opening; /* goes before the result */
  const char *closing;
} Download;

static void clear_download(Exchange *exchange) {
  Download *download = exchange->state;
  exchange->server->export_load -= download->export_load;
  rendering_free(download->rendering);
  buffer_free(&download->opening);
}

static Download *start_download(Exchange *exchange, const BlobReader *blob) {
  Download *download = exchange_state(exchange, sizeof *download, clear_download);
  if (download && blob)
    download->blob = *blob;
  return download && (blob || request_blob(exchange, BLOB_RESULT, NULL, &download->blob)) ? download
                                                                                          : NULL;
}

static PieceEnd produce_result(Exchange *exchange, Buffer *piece) {
  Download *download = exchange->state;
  if (!download->rendering) {
    download->rendering = result_render(blob_source(&download->blob), download->format);
    buffer_append(piece, download->opening.data, download->opening.size);
  }
  if (download->rendering && rendering_prepare(download->rendering))
    return PIECE_MORE;
  while (piece->size < PIECE_BYTES) {
    size_t wanted = PIECE_BYTES - piece->size;
    char *room = download->rendering ? buffer_reserve(piece, wanted) : NULL;
    ptrdiff_t size = room ? rendering_next(download->rendering, room, wanted) : -1;
    if (size < 0)
      return PIECE_FAILED;
    piece->size += (size_t)size;
    if (size == 0) {
      buffer_text(piece, download->closing ? download->closing : "");
      return PIECE_LAST;
    }
  }
  return PIECE_MORE;
}

void respond_record_with_result(Exchange *exchange, Buffer *record) {
  Download *download = start_download(exchange, NULL);
  if (!download)
    return;
  download->opening = *record;
  *record = (Buffer){0};
  download->opening.size--; /* its closing brace */
  buffer_text(&download->opening, ",\"result\":");
  download->closing = "}\n";
  download->format = RESULT_JSON;
  if (download->opening.failed)
    respond_problem(exchange, 503, "The daemon is out of memory.");
  else
    respond_produced(exchange, JSON_TYPE, produce_result);
}

static bool admit_export(Exchange *exchange, Download *download) {
  size_t load = download->blob.size > LARGE_EXPORT_BYTES ? LARGE_EXPORT_LOAD : 1;
  if (exchange->server->export_load + load > MOST_EXPORT_LOAD) {
    respond_problem(exchange, 503, "Too many NetCDF downloads are under way.");
    return false;
  }
  download->export_load = load;
  exchange->server->export_load += load;
  return true;
}

void respond_result(Exchange *exchange, const BlobReader *blob) {
  static const Format formats[] = {[RESULT_JSON] = {"json", JSON_TYPE},
                                   [RESULT_CSV] = {"csv", CSV_TYPE},
                                   [RESULT_NETCDF] = {"netcdf", "application/x-netcdf"},
                                   [RESULT_OBSERVATIONS_CSV] = {"observations.csv", CSV_TYPE},
                                   [RESULT_SUMMARY_CSV] = {"summary.csv", CSV_TYPE},
                                   [RESULT_DRAWS_CSV] = {"draws.csv", CSV_TYPE},
                                   [RESULT_DRAWS_NETCDF] = {"draws.nc", "application/x-netcdf"},
                                   {0}};
  int format = request_format(exchange, formats);
  Download *download = format < 0 ? NULL : start_download(exchange, blob);
  if (!download)
    return;
  if (format != RESULT_JSON && format != RESULT_CSV && exchange->record.combinations) {
    respond_problem(exchange, 406, "A sweep's table is json or csv. Its members have the rest.");
    return;
  }
  /* Another release may render the same result in other bytes. */
  Path tag = report_path("%s-" ASSIM_VERSION, formats[format].name);
  if (blob)
    tag = report_path("%lld-%s", (long long)blob->id, tag.text);
  exchange->stream.is_fixed = true;
  if (!request_conditions(exchange, tag.text, UNKNOWN_LENGTH) ||
      (format_is_netcdf((ResultFormat)format) && !admit_export(exchange, download)))
    return;
  download->format = (ResultFormat)format;
  if (format_is_netcdf(download->format))
    exchange->stream.advice = " The daemon needs libnetcdf, and room in its $TMPDIR.";
  if (format != RESULT_JSON)
    response_header(exchange, "Content-Disposition", "attachment; filename=\"%s.%s\"",
                    exchange->name, format == RESULT_NETCDF ? "nc" : formats[format].name);
  respond_produced(exchange, formats[format].type, produce_result);
}

void route_result(Exchange *exchange) {
  respond_result(exchange, NULL);
}
