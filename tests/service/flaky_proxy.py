"""A loopback proxy before a test's daemon, which spoils answers as a poor network would."""
import contextlib
import socket
import socketserver
import threading


@contextlib.contextmanager
def flaky_proxy(daemon, spoil):
    """Yields its URL and the heads of the requests. spoil(head, number) gives None to pass the
    answer on, a count of its bytes after which to hang up, or bytes to answer with instead."""
    heads = []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            head = b"".join(iter(self.rfile.readline, b"\r\n")).decode()
            fields = dict(line.lower().split(": ", 1) for line in head.splitlines()[1:])
            body = self.rfile.read(int(fields.get("content-length", 0)))
            heads.append(head)
            left = spoil(head, len(heads))
            if isinstance(left, bytes):
                return self.wfile.write(left)
            with socket.create_connection(("127.0.0.1", daemon.port)) as upstream:
                upstream.sendall(f"{head}Connection: close\r\n\r\n".encode() + body)
                while piece := upstream.recv(65536):
                    self.wfile.write(piece[:left])
                    if left is not None and (left := left - len(piece)) <= 0:
                        break

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}", heads
        finally:
            server.shutdown()


def cut_streams(head, number):
    """Ends each event stream at another place, mostly within an event."""
    return 1500 + 37 * number if "/events" in head else None


def busy(status):
    return f"HTTP/1.1 {status} Busy\r\nContent-Length: 0\r\nConnection: close\r\n\r\n".encode()
