"""Each way of proving who one is to the broker, and the broker to oneself."""
import base64
import binascii
import json
import os
import subprocess
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from live_daemon import eventually, tiny_job

SECRET = "s3cr3t-w0rd"


def solve_with(cluster, url, *flags):
    daemon = cluster.daemon(url, *flags)
    worker = cluster.worker(url, *flags)
    assert daemon.solve(tiny_job())["result"]["analysis"]["mean"] == [[pytest.approx(2)]]
    for it in (daemon, worker):
        assert SECRET not in it.log + Path(f"/proc/{it.process.pid}/cmdline").read_text()
    daemon.stop()


def refusal(cluster, *flags, status=1, **popen):
    worker = cluster.process("worker", *flags, **popen)
    assert worker.process.wait(30) == status and SECRET not in worker.log
    return worker.log


def test_a_password_or_a_token_works_and_stays_hidden(cluster, tmp_path):
    secret = tmp_path / "secret"
    secret.write_text(SECRET + "\n")
    url = cluster.broker(f'authorization {{user: ann, password: "{SECRET}"}}').url
    solve_with(cluster, url, "--nats-user", "ann", "--nats-password-file", secret)
    solve_with(cluster, url.replace("//", f"//ann:{SECRET}@"), "--nats-name", "other")
    assert "Auth" in refusal(cluster, "--nats", url.replace("//", f"//bob:{SECRET}@"))
    url = cluster.broker(f'authorization {{token: "{SECRET}"}}').url
    solve_with(cluster, url, "--nats-token-file", secret)
    assert "Auth" in refusal(cluster, "--nats", url)
    assert "cannot read" in refusal(cluster, "--nats", url, "--nats-token-file", tmp_path / "no")
    assert "needs --nats" in refusal(cluster, status=2)
    assert "--nats-name" in refusal(cluster, "--nats", url, "--nats-name", "a.>", status=2)
    assert "together" in refusal(cluster, "--nats", url, "--nats-user", "ann", status=2)


def certificate(folder, name, *flags):
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={name}", "-keyout",
                    f"{name}.key", "-out", f"{name}.pem", *flags],
                   cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem", folder / f"{name}.key"


def test_tls_checks_both_ends(cluster, tmp_path):
    ca, stranger = certificate(tmp_path, "ca")[0], certificate(tmp_path, "stranger")[0]
    signed = ("-CA", "ca.pem", "-CAkey", "ca.key")
    server = certificate(tmp_path, "server", *signed, "-addext", "subjectAltName=DNS:localhost")
    client = certificate(tmp_path, "client", *signed)
    tls = 'tls {{cert_file: "{}", key_file: "{}", ca_file: "{}", verify: true, timeout: 20}}'
    url = f"tls://localhost:{cluster.broker(tls.format(*server, ca)).port}"
    identity = ("--nats-cert", client[0], "--nats-key", client[1])
    solve_with(cluster, url, "--nats-ca", ca, *identity)
    assert "SSL" in refusal(cluster, "--nats", url, "--nats-ca", stranger, *identity)
    assert "cannot connect" in refusal(cluster, "--nats", url, "--nats-ca", ca)
    misnamed = f"tls://localhost:{cluster.broker(tls.format(*client, ca)).port}"
    assert "SSL" in refusal(cluster, "--nats", misnamed, "--nats-ca", ca, *identity)
    assert "cannot connect" in refusal(cluster, "--nats", cluster.broker().url, "--nats-ca", ca)


def test_an_authority_replaces_those_of_the_system(cluster, tmp_path):
    system, private = certificate(tmp_path, "system")[0], certificate(tmp_path, "private")[0]
    server = certificate(tmp_path, "server", "-CA", "system.pem", "-CAkey", "system.key",
                         "-addext", "subjectAltName=DNS:localhost")
    broker = cluster.broker('tls {{cert_file: "{}", key_file: "{}", timeout: 20}}'.format(*server))
    url = f"tls://localhost:{broker.port}"
    subprocess.run(["openssl", "rehash", tmp_path], check=True, capture_output=True)
    for variable, place in (("SSL_CERT_FILE", system), ("SSL_CERT_DIR", tmp_path)):
        env = {**os.environ, variable: str(place)}
        worker = cluster.process("worker", "--nats", url, env=env)
        eventually(lambda: "nats connected=true" in worker.log)
        assert "SSL" in refusal(cluster, "--nats", url, "--nats-ca", private, env=env)


class Nkey:
    """An Ed25519 key in the notation of NATS, where a letter says what it is for."""

    def __init__(self, letter):
        seed, prefix = os.urandom(32), (ord(letter) - ord("A")) << 3
        self.key = Ed25519PrivateKey.from_private_bytes(seed)
        public = self.key.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)
        self.public = self.encode(bytes([prefix]) + public)
        self.seed = self.encode(bytes([18 << 3 | prefix >> 5, (prefix & 31) << 3]) + seed)

    @staticmethod
    def encode(raw):
        checked = raw + binascii.crc_hqx(raw, 0).to_bytes(2, "little")
        return base64.b32encode(checked).decode().rstrip("=")

    def vouch(self, subject, kind, **claims):
        def encode(raw):
            return base64.urlsafe_b64encode(raw).rstrip(b"=")
        body = {"iss": self.public, "sub": subject.public, "iat": 1,
                "nats": {"type": kind, "version": 2, **claims}}
        text = b".".join(encode(json.dumps(part).encode())
                         for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, body))
        return (text + b"." + encode(self.key.sign(text))).decode()


def test_a_credentials_file(cluster, tmp_path):
    operator, system, account, user = map(Nkey, "OAAU")
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = {**unlimited, **dict.fromkeys(("conn", "mem_storage", "streams", "consumer"), -1)}
    url = cluster.broker(f"""
        operator: "{operator.vouch(operator, "operator")}"
        system_account: {system.public}
        resolver: MEMORY
        resolver_preload: {{
            {system.public}: "{operator.vouch(system, "account")}"
            {account.public}: "{operator.vouch(account, "account", limits=limits)}"
        }}""").url
    creds = tmp_path / "user.creds"
    creds.write_text("".join(
        f"-----BEGIN {title}-----\n{text}\n------END {title}------\n\n" for title, text in (
            ("NATS USER JWT", account.vouch(user, "user", **unlimited)),
            ("USER NKEY SEED", user.seed))))
    solve_with(cluster, url, "--nats-creds", creds)
    assert "Auth" in refusal(cluster, "--nats", url)


def test_a_setting_that_would_be_ignored_is_refused(cluster):
    broker = cluster.broker()
    for flags in (["--nats", f"{broker.url},ssl://127.0.0.1:{broker.port}"],
                  ["--nats", f"nats://:{broker.port}"], ["--nats-ca", "ca.pem"]):
        process = cluster.process("serve", "--listen", "127.0.0.1:0", "--data",
                                  broker.folder / "data", *flags)
        assert process.process.wait(30) == 2 and "--nats" in process.log
