"""The docs say what the code does."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *(ROOT / "docs").rglob("*.md")]
THRESHOLDS = re.findall(r"`([\w.]+)\.([A-Z_]+)` \| ([\d.]+) \|", (ROOT / "docs" / "thresholds.md").read_text("utf-8"))


@pytest.mark.parametrize(("module", "name", "value"), THRESHOLDS)
def test_a_listed_threshold_is_the_one_in_use(module, name, value):
    assert getattr(import_module(f"firnline.{module}"), name) == float(value)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    links = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    tests = re.findall(r"\btests/[\w/]+\.py", text)
    sources = re.findall(r"`((?!tests/|benchmarks/|lib/)\w+/[\w/]+\.py)`", text)
    missing = [link for link in links if not (page.parent / link).exists()]
    missing += [test for test in tests if not (ROOT / test).exists()]
    missing += [source for source in sources if not (ROOT / "lib" / "firnline" / source).exists()]
    assert missing == []
