"""Output folders. A record in each lists the files that firnline wrote there; no other file is ever replaced."""

import json
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firnline.errors import InputError

RECORD = ".firnline.json"

# On Windows, a virus scanner or an indexer holds a new file for a moment.
_TRIES = 10
_PAUSE_SECONDS = 0.1


def read_record(folder: Path) -> dict[str, Any]:
    """The names of the folder's "products" and "report" files, and the cause of its last "failure"."""
    return _read_json(folder / RECORD)


def read_summary(folder: Path) -> dict[str, Any]:
    """A notebook's summary.json, or nothing if it has none."""
    return _read_json(folder / "summary.json")


def is_simulated_product(path: Path) -> bool:
    """Whether a run on simulated data made this file. A CSV file cannot say so itself."""
    folder = path.parent
    if path.name not in read_record(folder).get("products", []):
        return False
    return read_summary(folder).get("simulated", False)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}


def update_record(folder: Path, **entries: Any) -> None:
    """Make the folder if need be, and change entries of its record."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        record = read_record(folder) | entries
        write_text(folder / RECORD, json.dumps(record))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from None


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step."""
    draft = path.with_name(f".{path.name}.draft")
    draft.write_text(text, "utf-8", newline="\n")
    move(draft, path)


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, replacing any file at `target`. Windows refuses while either of them is open."""
    for _ in range(_TRIES):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(_PAUSE_SECONDS)
    raise InputError(f"{target} cannot be replaced; close it if another program has it open, or check its permissions")


def require_replaceable(paths: Iterable[Path]) -> None:
    """Refuse before the first of several files is replaced, if one of them is held open, as by Excel or QGIS."""
    for path in paths:
        if path.exists():
            move(path, path)


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder that is removed afterwards.

    On Windows, files moved out of one of `tempfile`'s folders would stay private to their owner.
    """
    scratch = parent / f".draft-{uuid.uuid4().hex[:8]}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def require_own(folder: Path) -> None:
    """Refuse a folder that holds something, unless firnline made it."""
    if not folder.exists() or (folder / RECORD).exists():
        return
    if folder.is_file() or any(folder.iterdir()):
        raise InputError(f"{folder} exists and was not made by firnline; move it, or choose another output folder")


def require_spared(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse an input that a run into `folder` would replace."""
    product_names = read_record(folder).get("products", [])
    products = {(folder / name).resolve() for name in product_names}
    for path in inputs:
        if path.resolve() in products:
            raise InputError(f"{path} is an input, and this run would replace it; choose another output folder")


@contextmanager
def publishing(folder: Path, group: str) -> Iterator[Path]:
    """A scratch folder whose files then replace that `group` of files in `folder`. On an error nothing changes."""
    update_record(folder)
    with scratch_folder(folder) as scratch:
        yield scratch
        _replace_group(folder, group, sorted(scratch.iterdir()))


def _replace_group(folder: Path, group: str, drafts: list[Path]) -> None:
    record = read_record(folder)
    old_names = set(record.get(group, []))
    new_names = {draft.name for draft in drafts}
    own_names = old_names | set(record.get("report", []))
    for name in new_names - own_names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists and was not made by firnline; move it, or choose another folder")
    require_replaceable(folder / Path(name).name for name in sorted(old_names | new_names))

    # Both sets are recorded first, so that an interruption leaves none of firnline's files unlisted.
    update_record(folder, **{group: sorted(old_names | new_names)})
    for draft in drafts:
        move(draft, folder / draft.name)
    for name in old_names - new_names:
        stale = folder / Path(name).name  # whatever the record says, nothing outside the folder is deleted
        stale.unlink(missing_ok=True)
    update_record(folder, **{group: sorted(new_names)})
