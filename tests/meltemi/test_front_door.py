"""What `import meltemi` and the command promise, whatever the project."""

import subprocess
import sys

from tests.filled_store import fill

_IMPORTS = """
import sys
from meltemi.cli import group
for words in sys.argv[1:]:
    try:
        group(words.split())
    except SystemExit as end:
        print("exit", end.code, file=sys.stderr)
print(*sorted({"pandas", "prefect"} & set(sys.modules)), file=sys.stderr)
"""


def exits_and_imports(folder, *commands):
    done = subprocess.run([sys.executable, "-c", _IMPORTS, *commands], cwd=folder, capture_output=True, text=True)
    return done.stderr.splitlines()


def test_help_imports_nothing_heavy(tmp_path):
    assert exits_and_imports(tmp_path, "--help") == ["exit 0", ""]


def test_commands_that_only_read_do_not_import_prefect(tmp_path):
    fill(tmp_path, days=1)
    reading = ["export --out out.csv", "evaluate", "report", "contracts", "windows --length 2h --asset ridge"]
    assert exits_and_imports(tmp_path, "status", *reading) == ["exit 2", *["exit 0"] * len(reading), "pandas"]
