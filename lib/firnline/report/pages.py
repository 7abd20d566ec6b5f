"""The index page of a run. It needs no network and no scripts."""

from pathlib import Path
from typing import Any

import jinja2

from firnline import __version__
from firnline.errors import InputError
from firnline.io.folders import RECORD, read_record, read_summary, write_text

_TEMPLATES = Path(__file__).parent / "templates"
_QUESTIONS = {
    "change": "How is the surface changing?",
    "mass": "How much ice is gained or lost?",
    "terrain": "What does the surface look like?",
    "echoes": "What heights do the echoes give?",
    "checks": "Do the errors hold?",
}
_OTHERS = "Other reports"
_REJECTED = "Rejected by their own checks"
_GENERATOR = '<meta name="generator" content="firnline'


def require_own_index(output: Path) -> None:
    """Refuse to replace an index page that firnline did not write."""
    index = output / "index.html"
    if output.is_file():
        raise InputError(f"{output} is a file; -o takes a folder")
    if index.exists() and (index.is_dir() or _GENERATOR not in index.read_text("utf-8", "replace")[:1000]):
        raise InputError(f"{index} exists and was not made by firnline; choose another folder with -o")


def _by_question(cards: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """The cards under the question that each answers, most useful first, and rejected results last."""
    groups: dict[str, list[dict[str, Any]]] = {}
    for card in sorted(cards, key=lambda card: (card.get("order", 99), card["name"])):
        question = _QUESTIONS.get(card.get("question", ""), _OTHERS)
        heading = _REJECTED if card["summary"].get("rejected") else question
        groups.setdefault(heading, []).append(card)
    return {heading: groups[heading] for heading in [*_QUESTIONS.values(), _OTHERS, _REJECTED] if heading in groups}


def write_index(output: Path, failed: dict[str, str], skipped: dict[str, str]) -> Path:
    """List every report under `output`, earlier runs' too, with its headline and key figure."""
    folders = [path.parent for path in output.glob(f"*/{RECORD}") if (path.parent / "report.html").exists()]
    cards: list[dict[str, Any]] = [
        read_record(folder) | {"name": folder.name, "summary": read_summary(folder)} for folder in folders
    ]
    for card in cards:
        card["failure"] = failed.get(card["name"], card.get("failure"))
    unreported = {name: cause for name, cause in failed.items() if name not in [card["name"] for card in cards]}
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True)
    page = templates.get_template("index.html.j2").render(
        groups=_by_question(cards),
        failed=unreported,
        skipped=skipped,
        version=__version__,
    )
    output.mkdir(parents=True, exist_ok=True)
    write_text(output / "index.html", page)
    return output / "index.html"
