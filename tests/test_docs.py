"""Every example, and the Python code of the README and of each page of the docs, runs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example_runs(script, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", [str(script)])
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)
    status = None
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        status = stop.code
    assert not status
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page_runs(page, capsys, monkeypatch, tmp_path):
    """A page's blocks run in order, as one script. A comment `# prints X` is checked against the output."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
    output = capsys.readouterr().out
    for expected in re.findall(r"# prints (.+)", code):
        assert expected in output


def test_the_readme_links_every_page_and_no_link_dangles():
    links = {
        page: {(page.parent / target).resolve() for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))}
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
    }
    assert {page.resolve() for page in ROOT.glob("docs/*.md")} <= links[ROOT / "README.md"]
    assert [target for targets in links.values() for target in targets if not target.exists()] == []


def test_importing_loads_no_extra_and_no_part_of_scipy():
    code = (
        "import sys, QuantLib, numpy, scipy; before = set(sys.modules); import qlx; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {name.split(".")[0] for name in loaded} & {"scipy", "pandas", "matplotlib", "tqdm", "dask"}
