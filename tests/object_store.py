"""A real S3 server on loopback: SeaweedFS."""

import os
import subprocess
from contextlib import suppress
from unittest.mock import patch

from pyarrow.fs import AwsStandardS3RetryStrategy, S3FileSystem

from tasks.store.paths import located
from tests.commands import free_port, wait_for

KEY, SECRET = "test-key", "hush-hush"


class ObjectStore:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        parts = ("master", "volume", "filer", "s3")
        self.ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
        self.endpoint = f"http://127.0.0.1:{self.ports['s3.port']}"
        # With all of these set, no client asks a metadata service or any other host.
        self.variables = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
            "MELTEMI_LEASE_SECONDS": "3",
            "no_proxy": "127.0.0.1",
        }

    def start(self):
        """Start it on what its folder holds, with the bucket `meltemi`."""
        options = [f"-{name}={port}" for name, port in self.ports.items()]
        options += ["-ip=127.0.0.1", f"-dir={self.folder}", "-s3.port.iceberg=0", "-master.telemetry=false"]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                ["weed", "server", "-s3", "-volume.max=50", *options],
                cwd=self.folder,
                env=os.environ | self.variables,
                stdout=log,
                stderr=log,
            )
        wait_for(self._has_bucket)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _has_bucket(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()[-2000:]
        with patch.dict(os.environ, self.variables), suppress(OSError):
            S3FileSystem(
                access_key=KEY,
                secret_key=SECRET,
                region="us-east-1",
                endpoint_override=self.endpoint,
                allow_bucket_creation=True,
                retry_strategy=AwsStandardS3RetryStrategy(max_attempts=1),
            ).create_dir("meltemi")
            return True
        return False


def upload(folder, url):
    """Copy the files in a folder to a URL."""
    for file in filter(lambda path: path.is_file(), sorted(folder.rglob("*"))):
        (located(url) / file.relative_to(folder)).upload(file)
