"""Race each kernel against its peer, and print a table: `python benchmarks/run.py [NAME...]`."""

import importlib
import os
import platform
import sys
import tempfile

from harness import PeerMissing, Race

RACES = ("rate_map", "repeat_track", "crossovers", "kriging", "variogram", "ar_trend", "retracking")


def table_row(race: Race) -> str:
    ours = race.ours
    speedup = race.peer_seconds / ours.seconds
    cells = [
        race.work,
        race.peer,
        f"{race.peer_seconds:.3g}",
        f"{ours.seconds:.3g}",
        f"{speedup:,.0f}×" if speedup >= 10 else f"{speedup:.2g}×",
        f"{race.target:,.0f}×",
        f"{ours.first_call:.1f}",
        f"{ours.peak_mb:.0f}",
        race.agreement,
    ]
    return f"| {' | '.join(cells)} |"


def main(names: list[str]) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    if "commands" in names:
        commands = importlib.import_module("commands")
        commands.compare(list(commands.CASES))
        names = [name for name in names if name != "commands"]
    print("| work | peer | peer, s | firnline, s | ratio | target | compiling, s | peak MB | agreement |")
    print("|---|---|--:|--:|--:|--:|--:|--:|---|")
    for name in names:
        try:
            race = importlib.import_module(name).race()
        except PeerMissing as reason:
            print(f"| {name} | skipped: {reason} |")
            continue
        print(table_row(race), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:  # an empty cache, so that the first call really compiles
        os.environ["NUMBA_CACHE_DIR"] = cache
        main(sys.argv[1:] or ["commands", *RACES])
