#include "result/statistics.h"

#include <stdio.h>

size_t result_statistics(const Result *result, Statistics *statistics) {
  *statistics = (Statistics){{{"mean", "", ""}, {"std", "_std", "standard deviation of "}}, 2};
  const Node *levels = result_node(result, "quantile_levels");
  for (const Node *level = levels ? levels->first : NULL;
       level && statistics->count < MOST_STATISTICS; level = level->next) {
    Statistic *s = &statistics->of[statistics->count++];
    snprintf(s->key, sizeof s->key, "quantiles/%.9s", level->name);
    snprintf(s->suffix, sizeof s->suffix, "_q%.15g", level->number);
    snprintf(s->description, sizeof s->description, "%.15g quantile of ", level->number);
  }
  return statistics->count;
}

const Node *statistic_array(const Result *result, const Node *phase, const char *derived,
                            const Statistic *statistic) {
  const Tree *tree = &result->tree;
  const Node *owner =
      derived ? tree_child(tree, tree_child(tree, phase, "derived"), derived) : phase;
  const Node *array = tree_child(tree, owner, statistic->key);
  return node_is_array(array) ? array : NULL;
}

const Node *result_first_part(const Result *result) {
  const Node *experiments = result_node(result, "experiments");
  return experiments && experiments->first ? experiments->first : result->tree.root;
}
