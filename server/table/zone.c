#include "table/zone.h"

#include <math.h>
#include <string.h>

#include "table/libraries.h"
#include "util/date_text.h"

#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define LETTERS CAPITALS "abcdefghijklmnopqrstuvwxyz"

struct NamedZone {
  const Glib *glib;
  GTimeZone *rules;
};

/* GLib would also take a path, or a rule such as CET+1, whose sign is the reverse of ISO's. */
static bool is_zone_name(const char *name) {
  enum { LONGEST_NAME = 64 };
  size_t size = strlen(name);
  return size <= LONGEST_NAME && strspn(name, CAPITALS) &&
         strspn(name, strchr(name, '/') ? LETTERS "0123456789/_+-" : LETTERS) == size;
}

static void release_zone(void *self) {
  const NamedZone *zone = self;
  zone->glib->g_time_zone_unref(zone->rules);
}

Status local_times_open(Context *context, const TableQuery *query, LocalTimes *local) {
  const char *name = query->time_zone;
  *local = (LocalTimes){.context = context, .query = query};
  bool fixed = date_parse_offset((Bytes){name, strlen(name)}, &local->offset);
  if (fixed && local->offset == 0)
    return STATUS_OK;
  if (is_zone_name(name)) {
    const Glib *glib = glib_load(context);
    NamedZone *zone = NEW(context, NamedZone, 1);
    if (!glib || !zone)
      return context->status;
    *zone = (NamedZone){glib, glib->g_time_zone_new_identifier(name)};
    if (zone->rules) {
      local->zone = zone;
      return context_defer(context, release_zone, zone);
    }
  }
  if (fixed)
    return STATUS_OK;
  return context_reject(context, "/time_zone",
                        "\"%.100s\" is neither an offset such as \"-08:00\" nor a zone of this "
                        "system's tzdata, such as \"Europe/Berlin\"",
                        name);
}

static int offset_at(const LocalTimes *local, double instant) {
  const NamedZone *zone = local->zone;
  if (!zone)
    return local->offset;
  int interval = zone->glib->g_time_zone_find_interval(zone->rules, G_TIME_TYPE_UNIVERSAL,
                                                       (int64_t)floor(instant));
  return zone->glib->g_time_zone_get_offset(zone->rules, interval);
}

/* The rows show where the clocks went back: at their one step against the order of the file, or
 * else, where each hour has one time, halfway. `known` rows have been read. */
static void settle_repeated_hour(LocalTimes *local, double *times, size_t known) {
  double *run = times + local->first;
  size_t count = local->count, steps_back = 0, turn = count;
  bool newest_first = local->first ? run[-1] > run[0] : count < known ? run[count] < run[0] : false;
  for (size_t i = 1; i < count; i++) {
    if (newest_first ? run[i] > run[i - 1] : run[i] < run[i - 1]) {
      steps_back++;
      turn = i;
    }
  }
  bool halves = !steps_back && count % 2 == 0 && run[0] == run[count - 1];
  if (halves)
    turn = count / 2;
  for (size_t i = 0; i < count && (halves || steps_back == 1); i++)
    if ((i >= turn) != newest_first)
      run[i] += local->shift;
  if (steps_back != 1 && !(halves && count == 2))
    context_warn(
        local->context,
        "%s, line %zu is in an hour that the clocks of %s show twice, and the order of the "
        "rows leaves in doubt which is meant; %s",
        local->query->file, local->line, local->query->time_zone,
        halves ? "half of them were put in each" : "the first was taken");
  local->count = 0;
}

bool local_times_read(LocalTimes *local, double shown, size_t line, double *times, size_t row) {
  const Calendar *calendar = &local->query->calendar;
  int before = offset_at(local, shown - SECONDS_PER_DAY);
  int after = offset_at(local, shown + SECONDS_PER_DAY);
  bool fits_before = before == after || offset_at(local, shown - before) == before;
  bool fits_after = before != after && offset_at(local, shown - after) == after;
  /* Where the clocks skip midnight, a bare date still begins its day. */
  if (!fits_before && !fits_after && fmod(shown, SECONDS_PER_DAY) != 0)
    return false;
  times[row] = calendar_time(calendar, shown - (fits_after && !fits_before ? after : before), 0);
  bool twice = fits_before && fits_after;
  if (local->count && (!twice || row != local->first + local->count ||
                       fabs(times[row] - times[local->first]) >= local->shift))
    settle_repeated_hour(local, times, row + 1);
  if (twice && local->count++ == 0) {
    local->first = row;
    local->line = line;
    local->shift = (before - after) / calendar->unit_seconds;
  }
  return true;
}

void local_times_finish(LocalTimes *local, double *times, size_t count) {
  if (local->count)
    settle_repeated_hour(local, times, count);
}
