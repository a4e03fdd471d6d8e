"""Run the sh and python blocks of one page in order, in the current folder: page_runner.py PAGE."""

import re
import subprocess
import sys
from pathlib import Path

_BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
_PRELUDE = r"""
set -eo pipefail
# Benchmarks and studies run at their smallest size.
python() { case "$1" in scripts/*.py) command python "$@" --quick ;; *) command python "$@" ;; esac; }
# An install is resolved but not made, since it would change the environment of the other tests.
pip() { command python -m pip "$@" --dry-run; }
# This one is tried as in a fresh clone.
scripts/run() { env -u PYTHONPATH scripts/run "$@"; }
# .ci/run is what runs this test, and it runs these itself.
scripts/test() { :; }
scripts/environment() { :; }
.ci/run() { :; }
# A server passes if it is still serving when it is stopped.
tensorboard() { timeout 20 tensorboard "$@" --port 0 --host 127.0.0.1 || [ $? -eq 124 ]; }
"""


def blocks(page):
    """(language, code) of each fenced block."""
    return [
        (language, re.sub(rf"^{indent}", "", code, flags=re.MULTILINE))
        for indent, language, code in _BLOCK.findall(page.read_text(encoding="utf-8"))
    ]


def run_page(page):
    names = {"__name__": "__main__"}
    sys.path.append("")  # For the page's own modules. The package comes from the wheel.
    for language, code in blocks(page):
        if language in ("sh", "python"):
            print(f"--- {code}", flush=True)
        if language == "sh":
            subprocess.run(["bash", "-c", _PRELUDE + code], check=True, stdin=subprocess.DEVNULL)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
