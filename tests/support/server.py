"""An HTTP server on loopback, which serves files as archives do: with their faults."""

import json
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class Server:
    """A context manager. Each request takes the next of `faults`, or else `always`; None is no fault.

    A fault is an HTTP status, "html", "drop", "no ranges", "corrupt", "endless" or "stall"; or for a range, "from 0",
    "short" or "no If-Range". `always` may be a function of the request.
    """

    def __init__(self):
        self.files, self.faults, self.always = {}, [], None
        self.asked = []  # the path, with its query, and the headers of each request
        self.sent = []  # the path and the bytes of each reply with a file
        self.closed = threading.Event()
        server = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                server._handle(self)

            do_POST = do_GET

            def log_message(self, *arguments):
                pass

        self._http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closed.set()
        self._http.shutdown()
        self._http.server_close()

    def answer(self, request):
        """For what is not a file: a status, and what to send as JSON."""
        return 404, {}

    def _handle(self, request):
        self.asked.append((request.path, request.headers))
        try:
            fault = self.faults.pop(0)
        except IndexError:
            fault = self.always(request) if callable(self.always) else self.always
        path = urlsplit(request.path).path
        if isinstance(fault, int):
            _send(request, fault, b"", {"Retry-After": "0"})
        elif fault == "stall":
            self.closed.wait(60)
        elif fault == "html":
            _send(request, 200, b"<html><body>Down for maintenance</body></html>", {"Content-Type": "text/html"})
        elif path in self.files:
            status, body, headers = _file_reply(request, self.files[path], fault)
            self.sent.append((path, len(body)))
            _send(request, status, body, headers)
        else:
            status, reply = self.answer(request)
            _send(request, status, json.dumps(reply).encode(), {"Content-Type": "application/json"})


def _file_reply(request, data, fault):
    tag = f'"{len(data)}-{zlib.crc32(data[:4096] + data[-4096:])}"'
    status, headers, start, stop = 200, {"Content-Type": "application/octet-stream", "ETag": tag}, 0, len(data)
    is_same = request.headers.get("If-Range", tag) == tag or fault == "no If-Range"
    if "Range" in request.headers and fault != "no ranges" and is_same:
        first, last = request.headers["Range"].removeprefix("bytes=").split("-")
        status, start, stop = 206, int(first) * (fault != "from 0"), min(int(last or stop) + 1, stop)
        if fault == "short":
            stop = (start + stop + 1) // 2
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(data)}"
    body = data[start:stop]
    if fault == "corrupt":
        body = body[:-1] + bytes([body[-1] ^ 1])
    if fault == "endless":
        body, headers["Content-Length"] = 3 * body, None
    if fault == "drop":
        body, headers["Content-Length"] = body[: len(body) // 2], str(len(body))
    return status, body, headers


def _send(request, status, body, headers):
    try:
        request.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **headers}.items():
            if value:
                request.send_header(name, value)
        request.end_headers()
        request.wfile.write(body)
    except ConnectionError:  # the client has seen enough
        pass
