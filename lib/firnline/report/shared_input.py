"""Reading the input once for all the notebooks of a run.

The runner makes a private folder that lasts as long as the run, and names it in the environment of its kernels. The
first to read some files leaves the result there, and the others wait for it. Outside a run, nothing is kept.
"""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from locket import lock_file

from firnline import io

if TYPE_CHECKING:
    from firnline.api.loading import Loaded

T = TypeVar("T")

_FOLDER_VARIABLE = "FIRNLINE_SHARED_INPUT"


@contextmanager
def sharing_input() -> Iterator[None]:
    """Within this block, this process and those that it starts share what they read."""
    with tempfile.TemporaryDirectory(prefix="firnline-", ignore_cleanup_errors=True) as folder:
        os.environ[_FOLDER_VARIABLE] = folder
        try:
            yield
        finally:
            os.environ.pop(_FOLDER_VARIABLE, None)


def load_shared(parameters: Mapping[str, Any]) -> "Loaded":
    """As `load_points`. Files are read once, and each caller makes its own selection from their points."""
    from firnline.api import loading  # slow to import, and the runner needs only `sharing_input`

    inputs = parameters["inputs"]
    if _FOLDER_VARIABLE not in os.environ or not _names_files(inputs):
        return loading.load_points(parameters)
    options = {"crs": parameters.get("crs"), **loading.table_options(parameters)}
    if options["screen"] is None:
        options["screen"] = True  # as a notebook spells the default
    files = io.find_files(inputs)
    reading = _once(partial(io.read_points, inputs, **options), files, f"points {options}")
    return loading.from_reading(reading, parameters)


def checksums(files: list[Path]) -> list[str]:
    """The SHA-256 of each file."""
    return _once(lambda: [_checksum(path) for path in files], files, "checksums")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _names_files(inputs: Any) -> bool:
    """A table in memory needs no reading, and a store is read a tile at a time."""
    from firnline.io.store import find_store

    paths = inputs if isinstance(inputs, list | tuple) else [inputs]
    return all(isinstance(path, str | os.PathLike) for path in paths) and not find_store(paths)


def _once(compute: Callable[[], T], files: list[Path], what: str) -> T:
    """What `compute` makes of the files, or what it made earlier in this run if none of them has changed since."""
    folder = os.environ.get(_FOLDER_VARIABLE)
    if folder is None or not files:
        return compute()
    with ExitStack() as held:
        try:
            identity = repr([what, *map(_state_of, files)])
            path = Path(folder, hashlib.sha256(identity.encode()).hexdigest())
            held.enter_context(lock_file(str(path.with_suffix(".lock"))))
        except OSError:  # a file has gone, which `compute` will say, or the folder has
            return compute()
        if path.exists():
            with path.open("rb") as file:
                return pickle.load(file)
        result = compute()
        _keep(result, path)
        return result


def _state_of(path: Path) -> tuple[Any, ...]:
    status = path.stat()
    return str(path), str(path.resolve()), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _keep(result: Any, path: Path) -> None:
    """With no room on the disk, the next notebook reads the files for itself."""
    draft = path.with_suffix(".draft")
    try:
        with draft.open("wb") as file:
            pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
