/* Timed events, and what a model says of the parameters that it reads. */
#include "support/check.h"
#include "support/written.h"

static const double TIMES[] = {1, 3}, AMOUNTS[] = {10, 20};
static const Input AMOUNT = {"amount", 2, NULL, AMOUNTS, .by_row = true};

static Written dosed(const Formula *set, size_t count, const Input *covariate) {
  return (Written){
      .type = "ode",
      .states = {variable_scalar("a"), written_line("u", 3, BOUNDARY_ZERO), variable_scalar("b")},
      .parameters = {{"k", .value = 2}, {"share", .value = 0.5}, {"unread", .value = 1}},
      .define = {{"spare", "unread*a"}},
      .equations = {{"a", "-k*a"}, {"u", "0"}, {"b", "a"}},
      .events = {{NULL, TIMES, 2, covariate, 1, set, count}}};
}

TEST(a_set_sees_the_state_before_it_and_its_row) {
  Context context = {0};
  const Formula set[] = {{"b", "a + t"}, {"a", "b + share*amount"}};
  Written written = dosed(set, 2, &AMOUNT);
  const Model *model = written_model(&context, &written);
  assert_ok(&context);
  assert_int_equal(model->event_count, 1);
  assert_ptr_equal(model->events->times, TIMES);
  const Function *f = model->events->set;
  Call call = written_call(&context, model, f, 1, 0);
  call.row = 1;
  double x[] = {1, 2, 3, 4, 5}, y[5];
  f->kind->value(f, &call, 1, x, y);
  assert_memory_equal(y, ((double[]){15, 2, 3, 4, 3}), sizeof y);
  written_check(&context, model, f, x, 3, 1e-8);
  assert_memory_equal(model->step_reads, ((bool[]){true, true, false}), 3);
  context_close(&context);
}

static void assert_refused(Written written, const char *place, const char *words) {
  written_refused(&written, place, words);
}

TEST(faults_name_their_event) {
  assert_refused(dosed(&(Formula){"aa", "1"}, 1, &AMOUNT), "/events/0/set/aa", "not a state");
  assert_refused(dosed(&(Formula){"a", "amont"}, 1, &AMOUNT), "/events/0/set/a", "\"amount\"");
  assert_refused(dosed(&(Formula){"a", "k"}, 1, &(Input){"k", 2, NULL, AMOUNTS, .by_row = true}),
                 "/events/0/covariates/k", "a parameter");
  const Formula set = {"a", "1"};
  Written written = dosed(&set, 1, &AMOUNT);
  written.events[1] = (EventSpec){"a < 1", .set = &set, .set_count = 1};
  assert_refused(written, "/events/1/when", "\"adaptive\"");
  written.type = "map";
  assert_refused(written, "/events/1/when", "\"adaptive\"");
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(a_set_sees_the_state_before_it_and_its_row),
                                     cmocka_unit_test(faults_name_their_event)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
