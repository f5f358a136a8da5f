/* Reading jobs and their events, from any thread. What is read has been committed. */
#ifndef STORE_RECORDS_H
#define STORE_RECORDS_H

#include "store/jobs.h"

typedef struct {
  int64_t serial;
  RunStatus status;
  int64_t last_event;    /* every change to a job adds an event, so this is its version */
  int64_t attempt_event; /* the last event before the latest attempt */
  int64_t combinations;  /* 0 unless it is a sweep */
  JobId sweep;           /* empty unless it is a member of one */
  char error[1024];
} Record;

typedef enum { RECORD_FOUND, RECORD_MISSING, RECORD_UNREADABLE } Lookup;

/* Also appends the record as the API shows it to `json`, unless that is NULL. */
Lookup record_find(Store *store, const char *id, Record *record, Buffer *json);

/* Appends a row as an object. For each column from `first` on, `shown_as` has s for a string, j for
 * JSON as it stands, or t for a time. */
void record_append(Buffer *json, sqlite3_stmt *row, int first, const char *shown_as);

enum { MOST_FILTER_LABELS = 100 };

typedef struct {
  const char *status; /* or NULL */
  const char *sweep;  /* the one whose members are wanted; NULL for jobs that are in none */
  const char *labels[MOST_FILTER_LABELS]; /* each "key:value"; all must match */
  size_t label_count;
  int64_t before, limit; /* serials below `before` */
} RecordFilter;

/* Appends {"jobs": [...], "next": CURSOR}, newest first. */
bool records_list(Store *store, const RecordFilter *filter, Buffer *json);

/* Visits the jobs that have not ended, oldest first. */
bool records_unfinished(Store *store,
                        bool (*visit)(void *self, const QueuedJob *job, const RunState *state),
                        void *self);

typedef struct {
  const char *id, *status, *values, *summary, *error; /* the last two may be NULL */
} SweepMember;

/* Visits the members of a sweep in order. */
bool records_of_sweep(Store *store, const char *id,
                      void (*visit)(void *self, const SweepMember *member), void *self);

typedef struct {
  int64_t number;
  const char *kind, *data;
} Event;

/* Visits the rows of a query for the number, kind and data. */
void events_visit(Db *db, sqlite3_stmt *rows, bool (*visit)(void *self, const Event *event),
                  void *self);
/* Visits a job's events after a number, in order, until `visit` returns false. */
bool events_read(Store *store, int64_t serial, int64_t after,
                 bool (*visit)(void *self, const Event *event), void *self);

#endif
