#include "support/check.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "result/packed.h"
#include "result/view.h"
#include "util/date.h"

#define NUMBERS(...) (const double[]){__VA_ARGS__}, COUNT_OF(((const double[]){__VA_ARGS__}))

static const ResultFrame dated = {"run", true, 1577836800, 86400};

static Bytes pack(void (*write)(Context *), ResultFrame frame, char **summary) {
  Buffer packed = {0};
  ResultWriter *writer = result_writer_new(buffer_sink(&packed), &frame);
  Context context = {.report = result_writer_report(writer)};
  write(&context);
  assert_ok(&context);
  assert_null(result_writer_finish(writer, summary));
  result_writer_free(writer);
  return (Bytes){packed.data, packed.size};
}

/* NULL if it fails. */
static char *render(Bytes packed, ResultFormat format, size_t piece) {
  Rendering *rendering = result_render(bytes_source(&packed), format);
  Buffer text = {0};
  ptrdiff_t size = -1;
  while (rendering && (size = rendering_next(rendering, buffer_reserve(&text, piece), piece)) > 0)
    text.size += (size_t)size;
  rendering_free(rendering);
  text.failed |= size < 0;
  return buffer_take(&text);
}

static void expect_text(char *got, const char *wanted) {
  assert_non_null(got);
  assert_string_equal(got, wanted);
  free(got);
}

static void write_tree(Context *context) {
  report_list(context, "handover/mean", NUMBERS(7, 8));
  report_row(context, "handover/root", NUMBERS(1, 2));
  report_flag(context, "converged", false);
  report_list(context, "analysis/time", NUMBERS(0));
  report_row(context, "analysis/mean", NUMBERS(0.1 + 0.2, -1e300));
  report_number(context, "cost/total", 2.5);
  report_list(context, "analysis/time", NUMBERS(0.5));
  report_row(context, "analysis/mean", NUMBERS(3, 4));
  report_row(context, "control", NULL, 0);
  report_row(context, "control", NULL, 0);
  report_list(context, "none", NULL, 0);
  report_text(context, "notes/1/text", "a\"\n");
  report_flag(context, "converged", true);
}

TEST(json_keeps_the_order_of_first_report) {
  char *summary;
  Bytes packed = pack(write_tree, dated, &summary);
  expect_text(summary, "{\"converged\":true,\"cost\":{\"total\":2.5},\"warnings\":[]}");
  for (size_t piece = 1; piece < 5000; piece *= 7)
    expect_text(render(packed, RESULT_JSON, piece),
                "{\"converged\":true,\"analysis\":{\"time\":[0,0.5],\"date\":["
                "\"2020-01-01T00:00:00Z\",\"2020-01-01T12:00:00Z\"],"
                "\"mean\":[[0.30000000000000004,-1e300],[3,4]]},\"cost\":{\"total\":2.5},"
                "\"control\":[[],[]],\"none\":[],\"notes\":[null,{\"text\":\"a\\\"\\u000a\"}],"
                "\"warnings\":[]}\n");
  free((char *)packed.data);
}

TEST(handover_keeps_only_what_a_child_needs) {
  Bytes packed = pack(write_tree, dated, NULL);
  Buffer copy = {0};
  assert_null(result_handover(bytes_source(&packed), buffer_sink(&copy)));
  Bytes bytes = {copy.data, copy.size};
  Result *result = result_open(bytes_source(&bytes));
  size_t rows, columns;
  double mean[2];
  assert_true(result_read(result, "handover/mean", 0, 2, mean) && mean[0] == 7 && mean[1] == 8);
  assert_true(result_shape(result, "handover/root", &rows, &columns) && rows == 1 && columns == 2);
  assert_false(result_shape(result, "analysis/mean", &rows, &columns));
  assert_false(result_read(result, "handover/mean", 1, 2, mean));
  assert_string_equal(result_frame(result)->name, "run");
  result_close(result);
  buffer_free(&copy);
  free((char *)packed.data);
}

static void write_states(Context *context) {
  report_text(context, "variables/0/name", "=cmd()");
  report_number(context, "variables/0/offset", 0);
  report_number(context, "variables/0/size", 1);
  report_text(context, "variables/1/name", "T");
  report_number(context, "variables/1/offset", 1);
  report_number(context, "variables/1/size", 2);
  report_list(context, "variables/1/shape", NUMBERS(1, 2));
  report_list(context, "analysis/time", NUMBERS(0));
  report_row(context, "analysis/mean", NUMBERS(1, 2, 3));
  report_row(context, "analysis/std", NUMBERS(0.1, 0.2, 0.3));
  report_list(context, "forecast/time", NUMBERS(59));
  report_row(context, "forecast/mean", NUMBERS(-4, 5, 6));
  report_number(context, "parameters/k/value", 7);
  report_number(context, "parameters/k/std", 0.5);
}

TEST(csv_has_a_row_a_time) {
  Bytes packed = pack(write_states, dated, NULL);
  expect_text(render(packed, RESULT_CSV, 5),
              "time,date,phase,'=cmd(),'=cmd()_std,\"T[0,0]\",\"T[0,0]_std\",\"T[0,1]\","
              "\"T[0,1]_std\",k,k_std\n"
              "0,2020-01-01,analysis,1,0.1,2,0.2,3,0.3,7,0.5\n"
              "59,2020-02-29,forecast,-4,,5,,6,,7,0.5\n");
  free((char *)packed.data);
}

enum { ROWS = 3001, COLUMNS = 7 };

static void write_long(Context *context) {
  for (int i = 0; i < ROWS; i++) {
    double row[COLUMNS];
    for (int j = 0; j < COLUMNS; j++)
      row[j] = 10 * i + j;
    report_list(context, "time", NUMBERS(i));
    report_row(context, "table", row, COLUMNS);
    report_list(context, "list", row, COLUMNS);
  }
}

TEST(interleaved_arrays_cross_blocks) {
  Bytes packed = pack(write_long, (ResultFrame){0}, NULL);
  char *text = render(packed, RESULT_JSON, 1000);
  cJSON *json = cJSON_Parse(text);
  const cJSON *listed = cJSON_GetObjectItem(json, "list")->child;
  int count = 0;
  for (const cJSON *row = cJSON_GetObjectItem(json, "table")->child; row; row = row->next) {
    for (const cJSON *item = row->child; item; item = item->next, listed = listed->next, count++) {
      assert_int_equal(item->valueint, count / COLUMNS * 10 + count % COLUMNS);
      assert_int_equal(item->valueint, listed->valueint);
    }
  }
  assert_int_equal(count, ROWS * COLUMNS);
  cJSON_Delete(json);
  free(text);
  free((char *)packed.data);
}

TEST(views_thin_long_arrays) {
  Bytes packed = pack(write_long, dated, NULL);
  Result *result = result_open(bytes_source(&packed));
  Buffer out = {0};
  SliceRange three = {0, SIZE_MAX, 3}, some = {5, 100, 0};
  assert_int_equal(result_slice(result, "table", three, some, &out), SLICE_OK);
  expect_text(buffer_take(&out), "{\"shape\":[3001,7],\"rows\":[0,1500,3000],\"columns\":[5,6],"
                                 "\"values\":[[5,6],[15005,15006],[30005,30006]]}\n");
  assert_int_equal(result_slice(result, "time", (SliceRange){1, 32, 2}, some, &out), SLICE_OK);
  expect_text(buffer_take(&out), "{\"shape\":[3001],\"rows\":[1,31],\"values\":[1,31],"
                                 "\"date\":[\"2020-01-02\",\"2020-02-01\"]}\n");
  assert_int_equal(result_slice(result, "other", three, some, &out), SLICE_NO_ARRAY);
  assert_true(result_outline(result, 100, &out));
  expect_text(
      buffer_take(&out),
      "{\"time\":{\"shape\":[3001]},\"table\":{\"shape\":[3001,7]},\"list\":{\"shape\":"
      "[21007]},\"warnings\":[],\"calendar\":{\"epoch\":1577836800,\"unit_seconds\":86400}}\n");
  result_close(result);
  free((char *)packed.data);
}

TEST(paths_that_clash_are_refused) {
  const Item first = {.kind = ITEM_ROW, .path = "a/b", .values = (double[]){1}, .count = 1};
  const Item clashes[] = {{.kind = ITEM_ROW, .path = "a/b"}, {.path = "a"}, {.path = "a/b/c"}};
  for (size_t i = 0; i < COUNT_OF(clashes); i++) {
    Buffer packed = {0};
    ResultWriter *writer = result_writer_new(buffer_sink(&packed), &dated);
    const Report *report = result_writer_report(writer);
    assert_null(report->put(report->self, &first));
    assert_non_null(report->put(report->self, &clashes[i]));
    assert_non_null(result_writer_finish(writer, NULL));
    result_writer_free(writer);
  }
}

TEST(version_1_stays_readable) {
#define WORD(byte) byte "\0\0\0\0\0\0\0"
#define TWO "\0\0\0\0\0\0\0\x40"
  static const char stored[] = "ASSIMRES" WORD("\1") TWO /* a block */
      WORD("\1") "\0" WORD("\0") TWO TWO                 /* the frame */
          WORD("\3") WORD("\4") "a/b\0" TWO              /* a number */
              WORD("\7") WORD("\2") "t\0" WORD("\1") WORD("\1") WORD("\0")
                  WORD("\x10") /* a table */
      WORD("\x18") "\x48\x54\xa4\xbb\xd1\x3f\xbd\xcd"
                   "ASSIMRES";
  expect_text(render((Bytes){stored, sizeof stored - 1}, RESULT_JSON, 99),
              "{\"a\":{\"b\":2},\"t\":[[2]]}\n");
}

TEST(damage_is_caught_or_harmless) {
  Bytes packed = pack(write_states, dated, NULL);
  char *bytes = (char *)packed.data, *footer = bytes + packed.size - PACKED_FOOTER;
  size_t trailer = packed_word(footer), end = packed.size - PACKED_FOOTER, refused = 0;
  for (size_t size = 0; size < packed.size; size++)
    assert_null(render((Bytes){bytes, size}, RESULT_JSON, 99));
  for (size_t i = trailer; i < end; i++) {
    char kept = bytes[i];
    bytes[i] = (char)(kept ^ 1 << i % 8);
    assert_null(render(packed, RESULT_JSON, 99));
    uint64_t sound = packed_word(footer + PACKED_WORD);
    uint64_t forged = htole64(hash_bytes(HASH_START, bytes + trailer, end - trailer));
    memcpy(footer + PACKED_WORD, &forged, sizeof forged);
    free(render(packed, RESULT_CSV, 99));
    char *text = render(packed, RESULT_JSON, 99);
    cJSON *json = cJSON_Parse(text);
    assert_true(json || !text);
    refused += !text;
    cJSON_Delete(json);
    free(text);
    bytes[i] = kept;
    sound = htole64(sound);
    memcpy(footer + PACKED_WORD, &sound, sizeof sound);
  }
  assert_in_range(refused, 1, end - trailer - 1);
  free(bytes);
}

TEST(dates_agree_with_the_c_library) {
  for (time_t at = -30000000000; at < 250000000000; at += 13337777) {
    struct tm fields;
    char wanted[DATE_TEXT_SIZE], got[DATE_TEXT_SIZE];
    strftime(wanted, sizeof wanted, "%FT%TZ", gmtime_r(&at, &fields));
    date_format((double)at, DATE_SECONDS, got);
    assert_string_equal(got, wanted);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(json_keeps_the_order_of_first_report),
                                     cmocka_unit_test(handover_keeps_only_what_a_child_needs),
                                     cmocka_unit_test(csv_has_a_row_a_time),
                                     cmocka_unit_test(interleaved_arrays_cross_blocks),
                                     cmocka_unit_test(views_thin_long_arrays),
                                     cmocka_unit_test(paths_that_clash_are_refused),
                                     cmocka_unit_test(version_1_stays_readable),
                                     cmocka_unit_test(damage_is_caught_or_harmless),
                                     cmocka_unit_test(dates_agree_with_the_c_library)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
