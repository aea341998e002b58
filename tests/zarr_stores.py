"""Synthetic Zarr stores in dynamical.org's layout, and a loopback host for them."""

import re
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import xarray as xr

FIRST = datetime(2025, 3, 1, tzinfo=UTC)
CREDIT = "Synthetic <b>weather</b> by example.org"


def forecasts(runs=8, first=FIRST, members=0, leads=9, step="6h"):
    """The wind at 100 m is westerly: the longitude in m/s, plus a tenth for each run and 1 for each member."""
    axes = {
        "init_time": pd.date_range(first.replace(tzinfo=None), periods=runs, freq="6h"),
        **({"ensemble_member": np.arange(members)} if members else {}),
        "lead_time": pd.timedelta_range(0, periods=leads, freq=step),
        "latitude": np.arange(55.0, 39, -1),
        "longitude": np.arange(0.0, 24),
    }
    grid = xr.Dataset(coords=axes, attrs={"attribution": CREDIT})
    zero = xr.DataArray(np.zeros([len(each) for each in axes.values()]), axes)
    u = zero + grid["longitude"] + xr.DataArray(np.arange(runs) / 10, dims="init_time") + grid.get("ensemble_member", 0)
    fields = {
        "wind_u_100m": (u, "eastward_wind", "m s-1"),
        "wind_v_100m": (zero + 1e-4, "northward_wind", "m s-1"),
        "temperature_2m": (zero + 10, "air_temperature", "degree_Celsius"),
        "temperature_850hpa": (zero - 5, "air_temperature", "degree_Celsius"),
        "total_cloud_cover_atmosphere": (zero + 50, "cloud_area_fraction", "percent"),
    }
    for name, (values, standard_name, units) in fields.items():
        grid[name] = values.astype("f4").drop_attrs().assign_attrs(standard_name=standard_name, units=units)
    return grid.assign_coords(valid_time=grid["init_time"] + grid["lead_time"])


def write(dataset, store, form="v3", runs_a_chunk=1, **options):
    """A chunk has 8 by 8 cells, and a shard the whole grid. As at dynamical.org, the fill value is 0."""
    encoding = {}
    for name, variable in dataset.data_vars.items():
        chunks = (runs_a_chunk, *variable.shape[1:-2], 8, 8)
        encoding[name] = {"chunks": chunks} | ({} if form == "v2" else {"fill_value": 0.0})
        encoding[name] |= {"shards": (*chunks[:-2], 16, 24)} if form == "sharded" else {}
    options = {"consolidated": True, "zarr_format": 2 if form == "v2" else 3} | options
    dataset.to_zarr(store, mode="w", encoding=encoding, **options)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        host, url = self.server, urlsplit(self.path)
        file, asked = host.folder / url.path.lstrip("/"), self.headers.get("Range")
        host.answering.wait(30)
        status, body = (200, file.read_bytes()) if file.is_file() else (host.absent, b"")
        if host.token and url.query != host.token:
            status, body = 403, b""
        elif host.failing and re.search(host.failing, url.path):
            status, body = 503, b""
        elif asked and status == 200 and host.serves_ranges:
            start, end = asked.removeprefix("bytes=").split("-")
            status, body = 206, body[int(start) : int(end or len(body)) + 1] if start else body[-int(end) :]
        host.asked.append((url.path, len(body)))
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class ZarrHost(ThreadingHTTPServer):
    token = failing = None
    absent, serves_ranges, request_queue_size = 404, True, 64

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.asked, self.answering = folder, [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answering.set()

    def chunks(self, variable="wind_u_100m"):
        return [path.partition(f"{variable}/")[2] for path, _ in self.asked if f"/{variable}/" in path]

    def handle_error(self, *_):
        """Clients that give up are part of the tests."""


@contextmanager
def hosted(folder):
    with ZarrHost(folder) as host:
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield host
        finally:
            host.answering.set()
            host.shutdown()
