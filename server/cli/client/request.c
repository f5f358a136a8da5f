/* One HTTP exchange with the daemon. Redirections are not followed, so the token goes nowhere else.
 */
#include <string.h>
#include <unistd.h>

#include "cli/client/client.h"

enum { LARGEST_ANSWER = 256 << 20, ATTEMPTS = 5, LONGEST_PAUSE = 30 };
/* With the system's nine probes, a dead peer is noticed in 75 seconds. */
static const long CONNECT_SECONDS = 30, FIRST_PROBE_SECONDS = 30, PROBE_SECONDS = 5;

typedef struct {
  CURL *handle;
  const Request *request;
  Reply *reply;
  const char *refusal; /* the sink's */
} Transfer;

static size_t receive(char *data, size_t one, size_t size, void *self) {
  (void)one;
  Transfer *transfer = self;
  Reply *reply = transfer->reply;
  const ByteSink *sink = &transfer->request->sink;
  libcurl()->easy_getinfo(transfer->handle, CURLINFO_RESPONSE_CODE, &reply->status);
  if (sink->write && reply->status == 200) {
    transfer->refusal = sink->write(sink->self, data, size);
  } else {
    buffer_append(&reply->body, data, size);
    if (reply->body.failed || reply->body.size > LARGEST_ANSWER)
      transfer->refusal = "the answer is too large";
  }
  return transfer->refusal ? 0 : size;
}

static int tick(void *self, curl_off_t a, curl_off_t b, curl_off_t c, curl_off_t d) {
  (void)a, (void)b, (void)c, (void)d;
  const Request *request = ((Transfer *)self)->request;
  request->tick(request->sink.self);
  return 0;
}

static bool add_header(struct curl_slist **headers, const char *line) {
  struct curl_slist *longer = line ? libcurl()->slist_append(*headers, line) : NULL;
  if (longer)
    *headers = longer;
  return longer || !line;
}

static void configure(const Client *client, Transfer *transfer) {
  const Curl *curl = libcurl();
  CURL *handle = transfer->handle;
  curl->easy_setopt(handle, CURLOPT_USERAGENT, "assimd/" ASSIM_VERSION);
  curl->easy_setopt(handle, CURLOPT_ERRORBUFFER, transfer->reply->cause);
  curl->easy_setopt(handle, CURLOPT_WRITEFUNCTION, receive);
  curl->easy_setopt(handle, CURLOPT_WRITEDATA, transfer);
  curl->easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, CONNECT_SECONDS);
  /* A job may be quiet for hours, so only TCP's probes can tell that a peer has gone. */
  curl->easy_setopt(handle, CURLOPT_TCP_KEEPALIVE, 1L);
  curl->easy_setopt(handle, CURLOPT_TCP_KEEPIDLE, FIRST_PROBE_SECONDS);
  curl->easy_setopt(handle, CURLOPT_TCP_KEEPINTVL, PROBE_SECONDS);
  curl->easy_setopt(handle, CURLOPT_MIME_OPTIONS, (long)CURLMIMEOPT_FORMESCAPE);
  /* OpenSSL's own variable, which Python follows too and libcurl does not. */
  const char *authorities = environment("SSL_CERT_FILE");
  if (authorities)
    curl->easy_setopt(handle, CURLOPT_CAINFO, authorities);
  if (client->direct)
    curl->easy_setopt(handle, CURLOPT_PROXY, "");
  if (transfer->request->post)
    curl->easy_setopt(handle, CURLOPT_POSTFIELDS, "");
  if (transfer->request->method)
    curl->easy_setopt(handle, CURLOPT_CUSTOMREQUEST, transfer->request->method);
  if (transfer->request->tick) {
    curl->easy_setopt(handle, CURLOPT_XFERINFOFUNCTION, tick);
    curl->easy_setopt(handle, CURLOPT_XFERINFODATA, transfer);
    curl->easy_setopt(handle, CURLOPT_NOPROGRESS, 0L);
  }
}

bool client_send(const Client *client, const Request *request, Reply *reply) {
  const Curl *curl = libcurl();
  *reply = (Reply){.code = CURLE_OUT_OF_MEMORY};
  Transfer transfer = {curl->easy_init(), request, reply, NULL};
  CURL *handle = transfer.handle;
  curl_mime *form = handle && request->attach ? curl->mime_init(handle) : NULL;
  struct curl_slist *headers = NULL;
  Buffer url = {0};
  size_t length = strlen(client->flags.url);
  buffer_format(&url, "%.*s%s", (int)(length - (client->flags.url[length - 1] == '/')),
                client->flags.url, request->path);
  if (handle && !url.failed && add_header(&headers, client->authorization.data) &&
      add_header(&headers, request->header) &&
      (!request->attach || (form && request->attach(request->upload, form)))) {
    configure(client, &transfer);
    curl->easy_setopt(handle, CURLOPT_URL, url.data);
    curl->easy_setopt(handle, CURLOPT_HTTPHEADER, headers);
    if (form)
      curl->easy_setopt(handle, CURLOPT_MIMEPOST, form);
    reply->code = curl->easy_perform(handle);
    curl->easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &reply->status);
    curl->easy_getinfo(handle, CURLINFO_RETRY_AFTER, &reply->retry_after);
  }
  if (transfer.refusal || (reply->code && !*reply->cause))
    snprintf(reply->cause, sizeof reply->cause, "%s",
             transfer.refusal ? transfer.refusal : curl->easy_strerror(reply->code));
  curl->easy_cleanup(handle);
  curl->mime_free(form);
  curl->slist_free_all(headers);
  buffer_free(&url);
  return !reply->code && reply->status / 100 == 2;
}

bool reply_is_transient(const Reply *reply) {
  if (reply->status >= 400)
    return reply->status == 429 || (reply->status >= 502 && reply->status <= 504);
  return reply->code == CURLE_GOT_NOTHING || reply->code == CURLE_PARTIAL_FILE ||
         reply->code == CURLE_SEND_ERROR || reply->code == CURLE_RECV_ERROR ||
         reply->code == CURLE_HTTP2_STREAM;
}

static const char *advice(const Client *client, CURLcode code) {
  if (code == CURLE_PEER_FAILED_VERIFICATION)
    return "; SSL_CERT_FILE can name a certificate to trust";
  bool plain = strncasecmp(client->flags.url, "https:", strlen("https:")) != 0;
  return plain && code == CURLE_GOT_NOTHING ? "; if the daemon uses TLS, begin with https://" : "";
}

ExitStatus reply_explain(const Client *client, const Reply *reply) {
  if (reply->code == CURLE_COULDNT_CONNECT)
    complain("no daemon answers at %s; start one with `assimd serve`, or give --url",
             client->flags.url);
  else if (reply->code && reply->status < 300)
    complain("the exchange with %s failed: %s%s", client->flags.url, reply->cause,
             advice(client, reply->code));
  if (reply->code && reply->status < 300)
    return EXIT_RUN_FAILED;
  cJSON *problem = cJSON_Parse(reply->body.data);
  const cJSON *faults = json_at(problem, "errors");
  if (cJSON_GetArraySize(faults))
    complain_of_faults(faults);
  else if (reply->status == 401)
    complain("the daemon needs %s token: set ASSIMD_TOKEN, or give --token-file",
             client->authorization.data ? "another" : "a");
  else if (*json_text(problem, "detail"))
    complain("%s", json_text(problem, "detail"));
  else
    complain("%s gave HTTP status %ld, and no answer of assimd's", client->flags.url,
             reply->status);
  cJSON_Delete(problem);
  bool callers_fault = reply->status / 100 == 4 && reply->status != 409 && reply->status != 429;
  return callers_fault ? EXIT_BAD_INPUT : EXIT_RUN_FAILED;
}

ExitStatus client_ask(const Client *client, const Request *request, cJSON **answer) {
  Reply reply;
  bool answered = client_send(client, request, &reply);
  for (int attempt = 1; !answered && reply_is_transient(&reply) && attempt < ATTEMPTS; attempt++) {
    size_t pause = size_min(reply.retry_after > 0 ? (size_t)reply.retry_after : 1, LONGEST_PAUSE);
    complain("%s; trying again in %zu s", reply.code ? reply.cause : "the daemon is busy", pause);
    sleep((unsigned)pause);
    buffer_free(&reply.body);
    answered = client_send(client, request, &reply);
  }
  *answer = answered ? cJSON_Parse(reply.body.data) : NULL;
  ExitStatus status = cJSON_IsObject(*answer) ? EXIT_DONE : reply_explain(client, &reply);
  buffer_free(&reply.body);
  return status;
}
