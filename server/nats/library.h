/* libnats, loaded when it is first needed: it brings OpenSSL, which would slow every start. */
#ifndef NATS_LIBRARY_H
#define NATS_LIBRARY_H

#include <nats/nats.h>

/* clang-format off */
#define NATS_FUNCTIONS(X) \
  X(nats_GetLastError) X(natsStatus_GetText) X(nats_CloseAndWait) X(natsOptions_Create) \
  X(natsOptions_Destroy) X(natsOptions_SetServers) X(natsOptions_SetName) \
  X(natsOptions_SetUserInfo) X(natsOptions_SetToken) X(natsOptions_SetUserCredentialsFromFiles) \
  X(natsOptions_SetSecure) X(natsOptions_LoadCATrustedCertificates) \
  X(natsOptions_LoadCertificatesChain) X(natsOptions_SetMaxReconnect) \
  X(natsOptions_SetReconnectWait) X(natsOptions_SetPingInterval) X(natsOptions_SetWriteDeadline) \
  X(natsOptions_SetSendAsap) X(natsOptions_SetFailRequestsOnDisconnect) \
  X(natsOptions_SetRetryOnFailedConnect) X(natsOptions_SetDisconnectedCB) \
  X(natsOptions_SetReconnectedCB) X(natsOptions_SetClosedCB) X(natsOptions_SetErrorHandler) \
  X(natsConnection_Connect) X(natsConnection_Destroy) \
  X(natsConnection_GetMaxPayload) X(natsConnection_Publish) X(natsConnection_Request) \
  X(natsConnection_Subscribe) X(natsConnection_JetStream) X(natsSubscription_Destroy) \
  X(natsMsg_GetData) X(natsMsg_GetDataLength) X(natsMsg_GetReply) X(natsMsg_Destroy) \
  X(jsStreamConfig_Init) X(jsConsumerConfig_Init) X(js_AddStream) X(js_AddConsumer) \
  X(jsCtx_Destroy)
/* clang-format on */

typedef struct {
#define NATS_MEMBER(name) __typeof__(name) *(name);
  NATS_FUNCTIONS(NATS_MEMBER)
} NatsLibrary;

/* Usable once nats_library_load() has returned true. */
extern NatsLibrary libnats;

/* Before there are other threads that use it. */
bool nats_library_load(void);

#endif
