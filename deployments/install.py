"""Install packages into the environment of the Python that runs this file: `python install.py -r requirements.lock`.

uv does it several times faster than pip, but reads none of pip's settings. So the machine's package indexes, proxy
and certificates are handed to it, and pip takes over where uv cannot be had or fails.
"""

import ast
import os
import subprocess
import sys

UV = "uv>=0.8,<1"
PIP = [sys.executable, "-m", "pip"]
# pip's settings, and the variables through which uv takes them.
VARIABLES = {
    "index-url": "UV_DEFAULT_INDEX",
    "extra-index-url": "UV_INDEX",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "proxy": "ALL_PROXY",
    "default-timeout": "UV_HTTP_TIMEOUT",
    "timeout": "UV_HTTP_TIMEOUT",
}


def pip_settings(listing: str) -> dict[str, str]:
    """What `pip config list` printed, with pip's own order of precedence."""
    lines = dict(line.split("=", 1) for line in listing.splitlines() if "=" in line)
    return {
        key.removeprefix(section): " ".join(ast.literal_eval(value).split())
        for section in ("global.", "install.", ":env:.")
        for key, value in lines.items()
        if key.startswith(section)
    }


def uv_environment(settings: dict[str, str]) -> dict[str, str]:
    variables = {VARIABLES[key]: value for key, value in settings.items() if key in VARIABLES}
    if "find-links" in settings:
        variables["UV_FIND_LINKS"] = ",".join(settings["find-links"].split())
    # As pip does, look for the locked version on every index, not only on the first that has the name.
    return {"UV_INDEX_STRATEGY": "unsafe-best-match", **variables}


def install_with_uv(arguments: list[str]) -> bool:
    settings = pip_settings(subprocess.check_output([*PIP, "config", "list"], text=True))
    if "no-index" in settings or subprocess.call([*PIP, "install", "--quiet", "--only-binary", ":all:", UV]):
        return False
    command = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", sys.executable]
    environment = {"UV_COMPILE_BYTECODE": "1", **uv_environment(settings), **os.environ}
    return subprocess.call([*command, *arguments], env=environment) == 0


if __name__ == "__main__" and not install_with_uv(sys.argv[1:]):
    print("uv did not install the packages, so pip will.", file=sys.stderr)
    sys.exit(subprocess.call([*PIP, "install", *sys.argv[1:]]))
