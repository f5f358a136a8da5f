#include <stdlib.h>
#include <string.h>

#include "http/multipart.h"
#include "support/check.h"
#include "util/buffer.h"

static const char TYPE[] = "Multipart/Form-Data; charset=utf-8; Boundary=\"a b\"";
static const char BODY[] =
    "preamble\r\n--a b \r\n"
    "Content-Type: text/plain\r\ncontent-disposition: form-data; name=job\r\n\r\n"
    "{}\r\n--a b\r\n"
    "Content-Disposition: form-data; filename=\"C:\\x\\a;name=\\\"b\\\".csv\"; name=\"f\"\r\n\r\n"
    "1\r\n--a bc\r\n\r\n--a b\r\n"
    "Content-Disposition: form-data; name=\"empty\"\r\n\r\n"
    "\r\n--a b--";

static const char *list_part(void *self, const Part *part) {
  buffer_format(self, "[%s|%s|", part->name, part->file_name);
  buffer_append(self, part->content.data, part->content.size);
  buffer_text(self, "]");
  return NULL;
}

/* From a block of the exact size, so that a sanitizer sees any read past the end. */
static const char *read_copy(const char *body, size_t size, Buffer *parts) {
  char *copy = malloc(size ? size : 1);
  if (!copy)
    abort();
  memcpy(copy, body, size);
  const char *fault = multipart_read(TYPE, (Bytes){copy, size}, list_part, parts);
  free(copy);
  return fault;
}

static void reads_names_and_contents(void **state) {
  (void)state;
  Buffer parts = {0};
  assert_true(is_multipart(TYPE));
  assert_null(read_copy(BODY, strlen(BODY), &parts));
  assert_string_equal(parts.data, "[job||{}][f|a;name=\"b\".csv|1\r\n--a bc\r\n][empty||]");
  buffer_free(&parts);
}

static void refuses_every_truncation(void **state) {
  (void)state;
  Buffer parts = {0};
  for (size_t size = 0; size < strlen(BODY); size++)
    assert_non_null(read_copy(BODY, size, &parts));
  buffer_free(&parts);
}

static void finds_no_more_than_a_damaged_body_holds(void **state) {
  (void)state;
  static const char damage[] = "\r\n-\"\\;= ";
  char body[sizeof BODY];
  for (size_t at = 0; at < strlen(BODY); at++)
    for (size_t i = 0; i < sizeof damage; i++) {
      Buffer parts = {0};
      memcpy(body, BODY, sizeof BODY);
      body[at] = damage[i];
      read_copy(body, strlen(BODY), &parts);
      assert_true(parts.size < strlen(BODY));
      buffer_free(&parts);
    }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(reads_names_and_contents),
      cmocka_unit_test(refuses_every_truncation),
      cmocka_unit_test(finds_no_more_than_a_damaged_body_holds),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
