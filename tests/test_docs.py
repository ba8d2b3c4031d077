"""The examples, and the Python in the manual, run as they stand."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if "import seqdiff" in page.read_text(encoding="utf-8")]

pytestmark = pytest.mark.filterwarnings("ignore::seqdiff.errors.SeqdiffWarning")


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda x: x.name)
def test_example(script, capsys):
    runpy.run_path(script, run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed)
    assert "nan" not in printed.lower()


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda x: x.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)), {})
    assert "nan" not in capsys.readouterr().out.lower()


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
