"""The `pesmoc` program: its notices and its exit codes."""

from __future__ import annotations

import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from pesmoc_dist.cli.commands import BAD_INPUT, COMMANDS, FAILED
from pesmoc_dist.cli.terminal import say
from pesmoc_dist.evaluate.errors import RunFailed
from pesmoc_dist.problem.errors import ProblemError

app = typer.Typer(
    help="Find the best trade-offs of an expensive simulation, under constraints, in few runs.",
    epilog="New here? Try `pesmoc init demo`, then `pesmoc run demo/problem.yaml`.\n\n"
    "Exit codes: 0 done, 1 the run failed, 2 bad input, 128 + the signal when stopped.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _command in COMMANDS:
    app.command(_command.__name__.rstrip("_"))(_command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"pesmoc-dist {version('pesmoc-dist')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


class Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), sys.stderr)


def _flush() -> None:
    """A reader that has gone, as `head` does, is no reason for another exit code."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _execute(program: Callable[[], object]) -> None:
    logging.getLogger("pesmoc_dist").addHandler(Notices(logging.WARNING))
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        program()
    except (ProblemError, RunFailed, OSError) as error:
        say(f"Error: {error}", sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, ProblemError) else FAILED)
    finally:
        _flush()


def script(command: Callable[..., None]) -> None:
    """Run one command as a program of its own, with the notices and exit codes of `pesmoc`."""
    alone = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    alone.command()(command)
    _execute(alone)


def main() -> None:
    _execute(lambda: app(prog_name="pesmoc"))
