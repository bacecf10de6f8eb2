"""A Dataverse server on loopback, and simulated stand-ins for the files that it serves."""

import hashlib
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import h5py
import numpy as np

from iscat_bayes.config.sources import SIMULATED_MARK

DOI = "10.7910/DVN/N7GJYC"


def camera_file(frames):
    """The bytes of the camera's `.h5`, for frames as the authors saw them: all axes reversed."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["origin"] = np.bytes_(SIMULATED_MARK)
        images = 16 * np.minimum(frames, 4095).astype(np.uint16).T
        chunks = tuple(np.minimum((64, 64, 100), images.shape))
        file.create_dataset("images", data=images, chunks=chunks, compression="gzip")
    return buffer.getvalue()


class MockDataverse(ThreadingHTTPServer):
    """Serves `files`, the contents by name. `faults` spoils a file, or the "record" itself.

    A list of faults spoils as many requests, in turn.
    """

    def __init__(self, files=()):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.faults, self.algorithm = dict(files), {}, "MD5"
        self.requests, self.sent_bytes, self.knows_ranges = [], 0, True
        self.on_download = lambda name: None
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def record(self):
        entries = []
        for number, (name, content) in enumerate(self.files.items()):
            digest = hashlib.new(self.algorithm.replace("-", "").lower(), content).hexdigest()
            file = {"id": number, "filename": name, "filesize": len(content)}
            file["checksum"] = {"type": self.algorithm, "value": digest}
            file |= {"md5": digest} if self.algorithm == "MD5" else {}
            entries.append({"label": name, "restricted": False, "dataFile": file})
        return {"status": "OK", "data": {"latestVersion": {"files": entries}}}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        route, _, number = url.path.rstrip("/").rpartition("/")
        known = parse_qs(url.query).get("persistentId") == [f"doi:{DOI}"]
        if self.headers["User-Agent"].startswith("python-requests"):
            self.answer(403)  # as Harvard's installation does
        elif (route, number) == ("/api/datasets", ":persistentId") and known:
            self.serve("record", json.dumps(server.record()).encode())
        elif route == "/api/access/datafile":
            self.answer(303, Location=f"{server.url}/store/{number}")  # as for files kept on S3
        elif route == "/store":
            name = list(server.files)[int(number)]
            server.on_download(name)
            self.serve(name, server.files[name])
        else:
            self.answer(404, b'{"status": "ERROR", "message": "Not found."}')

    def serve(self, name, content):
        self.server.requests.append(name)
        fault = self.server.faults.get(name)
        if isinstance(fault, list):
            fault = fault.pop(0) if fault else None
        status = 200
        if self.server.knows_ranges and (asked := self.headers["Range"]):
            content = content[int(asked.removeprefix("bytes=").removesuffix("-")) :]
            status = 206 if content else 416
        match fault:
            case "altered":
                self.answer(status, content[::-1])
            case "cut":
                self.answer(status, content[: len(content) // 2], length=len(content))
            case int(status):
                self.answer(status)
            case _:
                self.answer(status, content)

    def answer(self, status, body=b"", length=None, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.server.sent_bytes += len(body) * ("/store/" in self.path)
        self.wfile.write(body)

    def log_message(self, *_):
        pass
