"""A loopback host that serves GRIB with the indexes of the ECMWF and GFS feeds, and misbehaves on request."""

import json
import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.weather_files import message

_PATHS = (r"(\d{8})/(\d\d)z/ifs/0p25/\w+/\d+-(\d+)h-\w+-fc\.(grib2|index)", r"gfs\.(\d{8})/(\d\d)/atmos/.*f(\d{3})(.*)")
# The wanted wind comes last, and an unwanted message lies between those that are wanted.
_FIELDS = (("u", 10, 3.0), ("v", 10, 4.0), ("speed", 20, 1.0), ("u", 100, 6.0), ("v", 100, 8.0))
_GRIB_LOCK = threading.Lock()


@dataclass
class Host:
    url: str = ""
    ignores_range: bool = False
    last_step_h: int = 999
    # What the next requests for GRIB get: a status, or "cut" for half a reply.
    mishaps: list = field(default_factory=list)
    paths: list = field(default_factory=list)
    sent: bytes = b""


@cache
def _messages(run, lead):
    with _GRIB_LOCK:
        return [message(name, value, height=height, lead=lead, run=run) for name, height, value in _FIELDS]


def _index(messages, gfs):
    lines, offset = [], 0
    for number, ((name, height, _), content) in enumerate(zip(_FIELDS, messages, strict=True), 1):
        entry = {"param": f"{height}{name}", "levtype": "sfc", "_offset": offset, "_length": len(content)}
        lines.append(
            f"{number}:{offset}:d=0:{name.upper()}GRD:{height} m above ground:x:" if gfs else json.dumps(entry)
        )
        offset += len(content)
    return "\n".join(lines).encode()


@contextmanager
def feed_host():
    host = Host()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.paths.append(self.path)
            day, hour, lead, ending = next(filter(None, (re.search(path, self.path) for path in _PATHS))).groups()
            if int(lead) > host.last_step_h:
                return self.reply(404)
            messages = _messages(datetime.strptime(day + hour, "%Y%m%d%H").replace(tzinfo=UTC), int(lead))
            if ending in ("index", ".idx"):
                return self.reply(200, _index(messages, "gfs" in self.path))
            mishap, body = host.mishaps.pop(0) if host.mishaps else None, b"".join(messages)
            if isinstance(mishap, int):
                return self.reply(mishap)
            if not host.ignores_range:
                first, last = self.headers["Range"].removeprefix("bytes=").split("-")
                body = body[int(first) : int(last) + 1 if last else None]
            host.sent += body
            return self.reply(200 if host.ignores_range else 206, body, cut=mishap == "cut")

        def reply(self, status, body=b"", cut=False):
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if cut else body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        host.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield host
        server.shutdown()


def feed_project(host, feed):
    source = f'[nwp.free]\nfeed = "{feed}"\nbase_url = "{host.url}"'
    return f'[forecast]\nhorizon = "6h"\n{source}\n[farms.a]\ncapacity_mw = 10\nlatitude = 52\nlongitude = 0\n'
