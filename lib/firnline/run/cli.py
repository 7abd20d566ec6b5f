"""The `firnline` command. Each subcommand imports what it needs when it runs, so `--help` is instant."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from firnline import __version__
from firnline.errors import InputError
from firnline.run.terminal import use_stand_ins

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_SIGNAL_STATUS = 128
"""The exit status after a signal is this plus its number."""

_ENDING_SIGNALS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
_ENDED_BY_SIGNAL = [_SIGNAL_STATUS + number for number in (signal.SIGINT, *_ENDING_SIGNALS)]

Assignments = Annotated[
    list[str] | None,
    typer.Option("--parameter", "-p", metavar="NAME=VALUE", help="Set a parameter; VALUE is YAML."),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"firnline {__version__}")
        raise typer.Exit


@app.callback()
def _firnline(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Satellite altimetry over ice sheets: from altimeter files to reports and data products."""


@app.command("run")
def _run(
    targets: Annotated[list[str] | None, typer.Argument(metavar="[NOTEBOOK... | STUDY.yml]")] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", "-i", metavar="PATH", help="A file, folder or glob; may repeat.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where reports go.")] = Path("reports"),
    assignments: Assignments = None,
    jobs: Annotated[int, typer.Option("--jobs", "-j", min=1, help="Notebooks to run side by side.")] = 2,
) -> None:
    """Run notebooks or a study, and write reports.

    With no input, each notebook runs on a simulated survey. With an input and no notebook, all that suit it run.
    """
    from firnline.run.command_run import run

    succeeded = run(targets or [], inputs or [], output, assignments or [], jobs)
    if not succeeded:
        raise typer.Exit(1)


@app.command("studies")
def _studies(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME...]")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where reports go.")] = Path("studies"),
    data: Annotated[
        Path | None, typer.Option("--data", metavar="DIR", help="Where the data are kept; by default in the output.")
    ] = None,
    base_url: Annotated[
        str | None, typer.Option("--base-url", metavar="URL", help="A mirror of GitHub's raw files.")
    ] = None,
    jobs: Annotated[int, typer.Option("--jobs", "-j", min=1, help="Notebooks to run side by side.")] = 2,
) -> None:
    """Download real data, and run the studies of them.

    lake_mercer follows a subglacial lake with CryoSat-2, and outlet_glacier a Greenland glacier with ICESat-2. With no
    name, both run. Files that are already there are not downloaded again.
    """
    from firnline.run.command_studies import run_studies

    succeeded = run_studies(names or [], output, data, base_url, jobs)
    if not succeeded:
        raise typer.Exit(1)


@app.command("read")
def _read(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save as NAME.parquet, NAME.csv, or a tiled NAME.store."),
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Show what is understood of the files, and optionally save the points."""
    from firnline.run.command_read import read

    read(paths, output, assignments or [])


@app.command("list")
def _list(notebook: Annotated[str | None, typer.Argument()] = None) -> None:
    """List the notebooks, or one's parameters with their units and defaults."""
    from firnline.run.command_notebooks import list_notebooks, list_parameters

    if notebook is None:
        print(list_notebooks())
    else:
        print(list_parameters(notebook))


@app.command("init")
def _init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy the notebooks and an example study to DIR, to edit in JupyterLab."""
    from firnline.run.command_notebooks import init

    print(init(folder))


def main() -> None:
    """Run the command line, turning a user's error into one line."""
    use_stand_ins()
    atexit.register(gc.freeze)  # a process that is ending need not search for cyclic garbage
    # jsonschema, which nbformat imports, would spend seconds on this grammar of URLs. No notebook is checked with it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    try:
        with _unwinding_when_ended():
            app()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
    except SystemExit as ending:
        if isinstance(ending.code, int) and ending.code in _ENDED_BY_SIGNAL:
            with suppress(OSError):  # the terminal may be gone
                print("Interrupted.", file=sys.stderr, flush=True)
            os._exit(ending.code)  # without waiting for the kernels, which end with their parent
        raise


@contextmanager
def _unwinding_when_ended() -> Iterator[None]:
    """Treat `kill` and a closed terminal like Ctrl-C, so that scratch folders are removed. `nohup` still holds."""
    handled = [number for number in _ENDING_SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    for number in handled:
        signal.signal(number, lambda number, _: sys.exit(_SIGNAL_STATUS + number))
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
