"""A real nats-server on loopback, real workers, and a link between them that loses messages."""
import contextlib
import itertools
import re
import shutil
import signal
import socket
import subprocess
import threading

from live_daemon import eventually


class Process:
    def __init__(self, log_path, command, **popen):
        self.log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(list(map(str, command)), stderr=log, **popen)

    @property
    def log(self):
        return self.log_path.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """A clean stop, in which the sanitizers also report leaks."""
        if self.process.returncode is None:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
            try:
                assert self.process.wait(30) == 0, self.log[-5000:]
            finally:
                self.kill()


class Broker(Process):
    def __init__(self, folder, config="", jetstream=True):
        self.folder, self.port = folder, -1
        (folder / "nats.conf").write_text(config)
        self.flags = ["--jetstream", "--store_dir", folder / "store"] if jetstream else []
        self.start()

    def start(self, wiped=False):
        """On the same port as before."""
        if wiped:
            shutil.rmtree(self.folder / "store")
        super().__init__(self.folder / "nats.log", [
            shutil.which("nats-server") or "/usr/sbin/nats-server", "--addr", "127.0.0.1",
            "--port", self.port, "--config", self.folder / "nats.conf", *self.flags])
        eventually(lambda: "Server is ready" in self.log or self.process.poll() is not None)
        ready = re.search(r"client connections on 127.0.0.1:(\d+)", self.log)
        assert ready, self.log
        self.port = int(ready[1])
        self.url = f"nats://127.0.0.1:{self.port}"

    def ask(self, subject, body=b""):
        """The answer to one request."""
        with socket.create_connection(("127.0.0.1", self.port), 30) as link:
            link.sendall(b'CONNECT {"verbose":false}\r\nSUB answer 1\r\nPUB %s answer %d\r\n%s\r\n'
                         % (subject.encode(), len(body), body))
            with link.makefile("rb") as stream:
                return next(stream.read(int(line.split()[-1]))
                            for line in stream if line.startswith(b"MSG "))


class LossyLink:
    """Stands before a broker, and drops the first message that holds each of some texts."""

    def __init__(self, broker, texts):
        self.broker, self.left = broker, list(texts)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"nats://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with self.listener:
            near = self.listener.accept()[0]
        far = socket.create_connection(("127.0.0.1", self.broker.port))
        for ends in itertools.permutations((near, far)):
            ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self.relay, args=ends, daemon=True).start()

    def relay(self, source, target):
        with contextlib.suppress(OSError), source, source.makefile("rb") as stream:
            for message in stream:
                if message.startswith((b"PUB ", b"MSG ", b"HMSG ")):
                    message += stream.read(int(message.split()[-1]) + 2)
                lost = next((text for text in self.left if text in message), None)
                if lost:
                    self.left.remove(lost)
                else:
                    target.sendall(message)


class Cluster(contextlib.ExitStack):
    """Starts processes, and stops them in the opposite order."""

    def __init__(self, binary, folders, start_daemon):
        super().__init__()
        self.binary, self.folders, self.start_daemon = binary, folders, start_daemon

    def broker(self, config="", **options):
        broker = Broker(self.folders.mktemp("broker"), config, **options)
        self.callback(broker.kill)
        return broker

    def daemon(self, url, *flags):
        flags = ("--nats", url, "--workers", 0, *flags)
        daemon = self.start_daemon(*flags)
        daemon.restart = lambda: daemon.start(*flags)
        self.callback(daemon.stop)
        return daemon

    def process(self, *arguments, **popen):
        log_path = self.folders.mktemp("process") / "log"
        process = Process(log_path, [self.binary, *arguments], **popen)
        self.callback(process.stop)
        return process

    def worker(self, url, *flags, **popen):
        """One that the daemon has welcomed."""
        worker = self.process("worker", "--nats", url, "--slots", 1, *flags, **popen)
        eventually(lambda: 'state="ready"' in worker.log or worker.process.poll() is not None)
        assert worker.process.returncode is None, worker.log
        return worker


def workers_of(daemon):
    return {worker["name"]: worker for worker in daemon.get("/v1/queue").json["workers"]}
