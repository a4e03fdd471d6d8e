import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from project import page_runner

from pinn_sir.commands.cli import COMMANDS, main

ROOT = Path(__file__).parents[2]
PAGES = sorted(str(path.relative_to(ROOT)) for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
RUNNABLE = [
    page for page in PAGES if {"sh", "python"} & {kind for kind, _ in page_runner.blocks(ROOT / page)}
]


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE)
def test_every_command_and_example_of_the_page_runs_from_the_wheel(
    page, checkout, installed_wheel, shared_data
):
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "-P", page_runner.__file__, page],
        cwd=checkout,
        env=os.environ
        | {
            "PATH": search_path,
            "PYTHONPATH": str(installed_wheel),
            "MPLBACKEND": "agg",
            "RAY_ADDRESS": "local",
        },
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=3000,
    )
    assert done.returncode == 0, done.stdout[-6000:]


@pytest.mark.parametrize("page", PAGES)
def test_no_command_hides_in_a_block_that_is_not_run(page):
    others = [code for kind, code in page_runner.blocks(ROOT / page) if kind not in ("sh", "python")]
    assert [code for code in others if re.search(r"^(\$ )?(pinn-sir|python|scripts/\w+) ", code, re.M)] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_within_the_project_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", (ROOT / page).read_text(encoding="utf-8"), flags=re.DOTALL)
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / page).parent / path if path else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((path, anchor))
    assert broken == []


@pytest.mark.slow
@pytest.mark.parametrize("topic", ["overview", *COMMANDS])
def test_the_examples_in_the_help_are_valid_commands(topic, capsys):
    text = (ROOT / "pinn_sir" / "commands" / "help" / f"{topic}.txt").read_text(encoding="utf-8")
    examples = re.findall(r"^ +pinn-sir ((?:.*\\\n)*.*?)(?:   .*)?$", text, re.MULTILINE)
    assert examples
    for example in examples:
        words = shlex.split(example.replace("\\\n", " "), comments=True)
        if not any(word.startswith("resume=") for word in words):
            assert main([*words, "--cfg", "job"]) == 0, capsys.readouterr().err
