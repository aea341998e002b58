"""A loopback host that serves GRIB with the indexes of the ECMWF and GFS feeds, and misbehaves on request."""

import json
import random
import re
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.weather_files import message, sky

ECMWF_PATH = r"(\d{8})/(\d\d)z/%s/\w+/\d+-(\d+)h-\w+-fc\.(grib2|index)"
GFS_PATH = r"gfs\.(\d{8})/(\d\d)/%s\.0p25\.f(\d{3})(?:\.grib2)?(.*)"
# The wanted wind comes last, and an unwanted message lies between those that are wanted.
_FIELDS = (("u", 10, 3.0), ("v", 10, 4.0), ("speed", 20, 1.0), ("u", 100, 6.0), ("v", 100, 8.0))
_GRIB_LOCK = threading.Lock()


@dataclass
class Host:
    url: str = ""
    # Patterns of the paths that it has. Any other gets 404.
    layouts: tuple = (ECMWF_PATH % "ifs/0p25", GFS_PATH % r"atmos/gfs\.t\d\dz\.pgrb2")
    ignores_range: bool = False
    last_step_h: int = 999
    # What the next requests for GRIB get: a status, or "cut" for half a reply.
    mishaps: list = field(default_factory=list)
    paths: list = field(default_factory=list)
    sent: bytes = b""
    # By a pattern of paths, the status that they get. Replies with an error carry `error_headers`.
    statuses: dict = field(default_factory=dict)
    error_headers: dict = field(default_factory=dict)
    # The share of requests that get 503, drawn with a seed that does not depend on their order.
    busy_share: float = 0
    tries: Counter = field(default_factory=Counter)
    # "headers" or "body": where a reply for GRIB slows to a byte now and then, for as long as this is set.
    drips: str | None = None
    has_sky: bool = False
    closed: threading.Event = field(default_factory=threading.Event)


@cache
def _messages(run, lead):
    with _GRIB_LOCK:
        return [message(name, value, height=height, lead=lead, run=run) for name, height, value in _FIELDS]


@cache
def sky_messages(run, lead, gfs):
    """By their names in the index. The radiation's mean in the hour up to lead h is 10 h, and it rains 0.9 mm/h."""
    start = (lead - 1) // 6 * 6
    with _GRIB_LOCK:
        if not gfs:
            return {
                "ssrd": sky((4, 7), 3600 * 5 * lead * (lead + 1), (0, lead), 1, run=run),
                "tcc": sky((6, 192), 0.25, lead, run=run),
                "tp": sky((1, 193), 0.0009 * lead, (0, lead), 1, run=run),
            }
        field, mean = partial(sky, centre=7, run=run), f"{start}-{lead} hour ave fcst"
        instants = {
            f"PRATE:surface:{lead} hour fcst": field((1, 7), 0.0, lead),
            f"TCDC:entire atmosphere:{lead} hour fcst": field((6, 1), 25, lead, level=10),
        }
        if not lead:
            return instants
        return instants | {
            f"PRATE:surface:{mean}": field((1, 7), 0.00025, (start, lead), 0),
            f"TCDC:entire atmosphere:{mean}": field((6, 1), 90, (start, lead), 0, level=10),
            f"DSWRF:surface:{mean}": field((4, 192), 5 * (start + 1 + lead), (start, lead), 0),
        }


def _index(messages, gfs, others):
    lines, offset = [], 0
    names = [
        f"{name.upper()}GRD:{height} m above ground:x" if gfs else f"{height}{name}" for name, height, _ in _FIELDS
    ]
    for number, (name, content) in enumerate(zip([*others, *names], messages, strict=True), 1):
        entry = {"param": name, "levtype": "sfc", "_offset": offset, "_length": len(content)}
        lines.append(f"{number}:{offset}:d=0:{name}:" if gfs else json.dumps(entry))
        offset += len(content)
    return "\n".join(lines).encode()


@contextmanager
def feed_host():
    host = Host()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            host.paths.append(self.path)
            host.tries[asked := (self.path, self.headers["Range"])] += 1
            if random.Random(f"{asked} {host.tries[asked]}").random() < host.busy_share:
                return self.reply(503)
            for pattern, status in host.statuses.items():
                if re.search(pattern, self.path):
                    return self.reply(status)
            if not (found := next(filter(None, (re.search(path, self.path) for path in host.layouts)), None)):
                return self.reply(404)
            day, hour, lead, ending = found.groups()
            if int(lead) > host.last_step_h:
                return self.reply(404)
            run = datetime.strptime(day + hour, "%Y%m%d%H").replace(tzinfo=UTC)
            others = sky_messages(run, int(lead), "gfs" in self.path) if host.has_sky else {}
            messages = [*others.values(), *_messages(run, int(lead))]
            if ending in ("index", ".idx"):
                return self.reply(200, _index(messages, "gfs" in self.path, others))
            mishap, body = host.mishaps.pop(0) if host.mishaps else None, b"".join(messages)
            if isinstance(mishap, int):
                return self.reply(mishap)
            if not host.ignores_range:
                first, last = self.headers["Range"].removeprefix("bytes=").split("-")
                body = body[int(first) : int(last) + 1 if last else None]
            if host.drips:
                return self.drip(body)
            host.sent += body
            return self.reply(200 if host.ignores_range else 206, body, cut=mishap == "cut")

        def drip(self, body):
            head = f"HTTP/1.0 206 OK\r\nContent-Length: {len(body)}\r\n\r\n".encode()
            at_once = 0 if host.drips == "headers" else len(head) + 100
            with suppress(OSError):
                self.wfile.write((head + body)[:at_once])
                for byte in (head + body)[at_once:]:
                    if host.closed.wait(0.5) or not host.drips:
                        return
                    self.wfile.write(bytes([byte]))

        def reply(self, status, body=b"", cut=False):
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            for name, text in host.error_headers.items() if status >= 400 else ():
                self.send_header(name, text)
            with suppress(OSError):
                self.end_headers()
                self.wfile.write(body[: len(body) // 2] if cut else body)

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        host.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield host
        host.closed.set()
        server.shutdown()


def feed_project(host, feed):
    source = f'[nwp.free]\nfeed = "{feed}"\nbase_url = "{host.url}"'
    return f'[forecast]\nhorizon = "6h"\n{source}\n[farms.a]\ncapacity_mw = 10\nlatitude = 52\nlongitude = 0\n'
