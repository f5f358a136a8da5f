#include "queue/channel.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>

#include "base/context.h"

enum { POLL_MILLISECONDS = 50 };

bool channel_given_up(const Channel *channel) {
  return (channel->cancel && atomic_load(channel->cancel)) ||
         (channel->deadline > 0 && clock_seconds() > channel->deadline);
}

static bool transfer(const Channel *channel, char *data, size_t size, short direction) {
  while (size > 0 && !channel_given_up(channel)) {
    ssize_t moved = direction == POLLIN
                        ? recv(channel->descriptor, data, size, MSG_DONTWAIT)
                        : send(channel->descriptor, data, size, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (moved > 0) {
      data += moved;
      size -= (size_t)moved;
    } else if (moved < 0 && (errno == EAGAIN || errno == EINTR)) {
      poll(&(struct pollfd){channel->descriptor, direction, 0}, 1, POLL_MILLISECONDS);
    } else {
      return false;
    }
  }
  return size == 0;
}

bool channel_send(const Channel *channel, MessageKind kind, const void *data, size_t size) {
  MessageHead head = {kind, size};
  return transfer(channel, (char *)&head, sizeof head, POLLOUT) &&
         transfer(channel, (char *)data, size, POLLOUT);
}

bool channel_receive(const Channel *channel, void *data, size_t size) {
  return transfer(channel, data, size, POLLIN);
}
