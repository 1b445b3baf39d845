"""SeaweedFS, and a relay that stands before any HTTP server and makes it fail on demand."""

import json
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import s3fs

from tests.servers import Server, free_ports, server_program

USERS = {"admin": ["Admin"], "user": ["Read", "List", "Write"], "reader": ["Read", "List"]}
USERS["stranger"] = ["Read:another-bucket"]
SECRET = "testing"
_CODES = {403: "AccessDenied", 500: "InternalError", 503: "ServiceUnavailable"}


def use_s3(monkeypatch, endpoint, user):
    """Send this process, and those that it starts, to an S3 server on loopback."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", user)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    s3fs.S3FileSystem.clear_instance_cache()


class SeaweedFS(Server):
    """A real object store, with a key for each of `USERS`."""

    def __init__(self, folder):
        identities = [
            {
                "name": name,
                "actions": may,
                "credentials": [{"accessKey": name, "secretKey": SECRET}],
            }
            for name, may in USERS.items()
        ]
        (folder / "users.json").write_text(json.dumps({"identities": identities}))
        parts = [f"{p}.port{g}" for p in ("s3", "master", "volume", "filer") for g in ("", ".grpc")]
        ports = dict(zip(parts, free_ports(len(parts)), strict=True))
        self.endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        flags = ports | {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 64,
            "volume.max": 400,
            "filer": "true",
            "filer.localSocket": "filer.sock",
            "s3": "true",
            "s3.localSocket": "s3.sock",
            "s3.config": "users.json",
            "s3.port.iceberg": 0,
        }
        command = [server_program("weed"), "server", *(f"-{k}={v}" for k, v in flags.items())]
        super().__init__(command, folder / "weed.log")
        self.admin = s3fs.S3FileSystem(
            key="admin", secret=SECRET, endpoint_url=self.endpoint, use_listings_cache=False
        )

    def start(self):
        super().start()
        self.until(self._takes_writes)

    def _takes_writes(self):
        try:
            self.admin.pipe("ready/object", b"x")
        except Exception:
            return False
        return True

    def deny_deleting(self, bucket):
        rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject"}
        policy = {
            "Version": "2012-10-17",
            "Statement": [rule | {"Resource": f"arn:aws:s3:::{bucket}/*"}],
        }
        self.admin.call_s3("put_bucket_policy", Bucket=bucket, Policy=json.dumps(policy))


@dataclass
class Request:
    method: str
    path: str
    headers: dict

    @property
    def deletes(self):
        return self.method == "DELETE" or self.path.endswith("?delete")

    @property
    def start(self):
        """The first byte that a GET asks for."""
        return int(self.headers.get("range", "bytes=0-").removeprefix("bytes=").partition("-")[0])


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # For "Expect: 100-continue".

    def relay(self):
        self.close_connection = True
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        headers.pop("expect", None)
        fault = self.server.fault(Request(self.command, self.path, headers))
        if fault == 403 and self.path.endswith("?delete"):  # S3 reports these inside a success.
            error = b"<Error><Key>key</Key><Code>AccessDenied</Code></Error>"
            return self.answer(200, {}, b"<DeleteResult>%b</DeleteResult>" % error)
        if fault in _CODES:
            error = f"<Error><Code>{_CODES[fault]}</Code><Message>Not now</Message></Error>"
            return self.answer(fault, {}, error.encode())
        if fault == "hang up":
            return None
        with closing(HTTPConnection(self.server.target)) as connection:
            connection.request(self.command, self.path, body, headers)
            reply = connection.getresponse()
            content = reply.read()
        if fault == "lose the answer":
            return None
        kept = {k: v for k, v in reply.getheaders() if k.lower() != "transfer-encoding"}
        return self.answer(reply.status, kept, content, 2 if fault == "cut short" else 1)

    def answer(self, status, headers, content, divisor=1):
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, value)
        self.send_header("Connection", "close")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content[: len(content) // divisor])

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextmanager
def relay_to(endpoint):
    """A server at `.endpoint` that passes requests on, unless `.fault(request)` names a fault.

    A fault is a status, "hang up", "lose the answer" or "cut short".
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Relay) as server:
        server.target, server.fault = endpoint.removeprefix("http://"), lambda _: None
        server.endpoint = f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *_: None  # Clients hang up too.
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
