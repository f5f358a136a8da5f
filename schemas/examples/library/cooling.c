/* How warm is a cooling cup after 20 minutes? cc cooling.c $(pkg-config --cflags --libs assim) */
#include <assim/assim.h>
#include <stdio.h>

int main(void) {
  assim_problem *p = assim_new("ode", "4dvar");
  assim_add_state(p, "T", "-0.05 * (T - 20)");
  assim_set_number(p, "window/steps", 20);
  assim_set_number(p, "background/mean", 85);
  assim_set_number(p, "background/std", 10);
  assim_add_observations(p, "T", 3, 1, (double[]){0, 7, 12}, (double[]){88, 67.5, 57.8});
  assim_set_number(p, "observations/0/std", 0.5);
  if (assim_solve(p, NULL, NULL) != ASSIM_OK)
    return fprintf(stderr, "%s\n", assim_message(p)), assim_free(p), 1;
  return printf("%.4f\n", assim_get_array(p, "analysis/mean", NULL, NULL)[20]), assim_free(p), 0;
}
