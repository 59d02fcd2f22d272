"""The `console` and `pycon` blocks of each page, run in order against a service with an empty store."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.service import ThreadedService, environment

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
# A command goes on through lines that end in a backslash, and to the end of a here-document.
COMMAND = re.compile(r"^\$ ([^\n]*<<'EOF'[^\n]*\n.*?^EOF|(?:[^\n]*\\\n)*[^\n]*)\n(.*?)(?=^\$ |\Z)", re.M | re.S)


def examples(page):
    return re.findall(r"^```(console|pycon)\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.M | re.S)


def run_commands(block):
    variables = environment({"author": "you"})
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    for command, expected in COMMAND.findall(block):
        shell = subprocess.run(["bash", "-c", f"exec 2>&1\n{command}"], env=variables, capture_output=True, timeout=120)
        printed = shell.stdout.decode()
        assert doctest.OutputChecker().check_output(expected, printed, FLAGS), f"{command}\n{printed}"


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_the_examples_give_what_the_page_shows(page, tmp_path, monkeypatch):
    if any("curl" in block for _, block in examples(page)) and not (shutil.which("curl") or os.environ.get("CI")):
        pytest.skip("the page uses curl")
    monkeypatch.chdir(tmp_path)
    service, names = ThreadedService({"data": str(tmp_path / "civic-data")}), {}
    try:
        for kind, block in examples(page):
            block = block.replace("localhost:8629", service.url.removeprefix("http://"))
            if kind == "console":
                run_commands(block)
                continue
            session = doctest.DocTestParser().get_doctest(block, names, page, None, 0)
            report = []
            doctest.DocTestRunner(optionflags=FLAGS).run(session, out=report.append, clear_globs=False)
            assert not report, "".join(report)
            names = session.globs
    finally:
        service.stop()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    text = re.sub(r"^```.*?^```|`[^`\n]*`", "", PAGES[page].read_text(encoding="utf-8"), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    if page != "README.md":
        assert f"(docs/{page})" in PAGES["README.md"].read_text(encoding="utf-8")
