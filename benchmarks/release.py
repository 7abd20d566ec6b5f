"""Release 0.1.0 beside this checkout, to be run by the same Python with the same libraries."""

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

from harness import PeerMissing

RELEASE = "1a86177"
CHECKOUT = Path(__file__).resolve().parents[1]
SOURCE_FOLDERS = ("lib", "notebooks")


def check_out_release(folder: Path, copy_of: Path | None) -> None:
    """Put the release's source in `folder`: from git, or from a checkout of it, which is then left as it is."""
    if copy_of:
        for name in SOURCE_FOLDERS:
            shutil.copytree(copy_of / name, folder / name)
        return
    archive = subprocess.run(["git", "archive", RELEASE, *SOURCE_FOLDERS], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        raise PeerMissing(f"this clone lacks commit {RELEASE}; run `git fetch --unshallow`, or give --release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def environment_for(source: Path) -> dict[str, str]:
    """In it Python imports the firnline of `source`, as its kernels will too, and keeps its bytecode."""
    environment = os.environ | {"PYTHONPATH": str(source / "lib")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    environment.pop("NUMBA_CACHE_DIR", None)  # the races need theirs empty
    return environment
