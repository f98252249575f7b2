"""The `pesmoc` command. Each command imports what it needs when it runs, so that help is instant."""

from __future__ import annotations

import logging
import os
import shlex
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pesmoc_dist.cluster.errors import RunFailed
from pesmoc_dist.cluster.submitted import in_temporary_folder, leave_temporary_folder
from pesmoc_dist.cluster.terminal import say
from pesmoc_dist.problem.errors import ProblemError

if TYPE_CHECKING:
    from pesmoc_dist.problem import Problem

FAILED, BAD_INPUT = 1, 2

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

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The problem, as YAML or JSON.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run's folder.  [default: runs/<name>]")]
Address = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Join a running Ray cluster; 'auto' finds the one on this machine.  "
        "[default: RAY_ADDRESS, else a Ray of its own]",
    ),
]
Parallel = Annotated[int | None, typer.Option(metavar="N", help="Evaluations in flight.")]
Evaluations = Annotated[
    int | None, typer.Option(metavar="N", help="The budget, counting those already made.")
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Move an earlier run aside and start anew.")]


def _open(config: Path, out: Path | None) -> tuple[Problem, Path]:
    from pesmoc_dist.problem import Problem

    problem = Problem.from_file(config)
    leave_temporary_folder()
    return problem, out or problem.default_out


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


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    out: Out = None,
) -> None:
    """Write a small problem.yaml and its function, ready to run."""
    from pesmoc_dist.examples.starter import write_starter

    written = write_starter(folder)
    command = ["pesmoc", "run", str(written[0]), *(["--out", str(out)] if out else [])]
    say(f"Wrote {' and '.join(map(str, written))}. Next:\n  {shlex.join(command)}")


@app.command()
def check(config: Config, out: Out = None, address: Address = None) -> None:
    """Validate a config and run each task once.

    Nothing is recorded or charged. The tasks' files and logs stay in check/, inside the run's folder.
    """
    from pesmoc_dist.cluster.check import check

    if not check(*_open(config, out), address):
        raise typer.Exit(FAILED)


@app.command()
def run(
    config: Config,
    out: Out = None,
    address: Address = None,
    parallel: Parallel = None,
    evaluations: Evaluations = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The random seed.")] = None,
    fresh: Fresh = False,
) -> None:
    """Run the optimisation, or resume it.

    Options take the place of the config's values. A first Ctrl-C lets running trials finish, and a
    second stops now. After any ending, the same command goes on.
    """
    from pesmoc_dist.cluster.job import optimize

    problem, out = _open(config, out)
    problem = problem.override(parallel=parallel, evaluations=evaluations, seed=seed)
    table = optimize(problem, out, address=address, fresh=fresh).evaluations
    if len(table) and table[list(problem.output_names)].isna().all(axis=None):
        raise RunFailed("No evaluation gave a result. `pesmoc check` shows a task's error in full.")


@app.command()
def ask(
    config: Config,
    n: Annotated[int, typer.Option("-n", metavar="N", min=1, help="How many trials.")] = 1,
    out: Out = None,
) -> None:
    """Print the next trials as CSV, for work done elsewhere.

    Fill in their outputs and hand the table back with `pesmoc tell`.
    """
    from pesmoc_dist.record.exchange import ask

    sys.stdout.write(ask(*_open(config, out), n))


@app.command()
def tell(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table: CSV, TSV or xlsx.")],
    out: Out = None,
) -> None:
    """Take a table of results: answers to `ask`, or earlier data.

    A row with a `trial` answers or corrects that trial. Any other row gives the parameters and any of
    the outputs. Telling a file twice adds nothing, and a bad file changes nothing.
    """
    from pesmoc_dist.record.exchange import tell

    file = file.absolute() if in_temporary_folder() else file
    say(tell(*_open(config, out), file))


@app.command()
def status(
    config: Config,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for other programs.")] = False,
    out: Out = None,
) -> None:
    """Show progress, failures and the front, also during a run."""
    from pesmoc_dist.record.status import status

    say(status(*_open(config, out), as_json))


@app.command()
def report(config: Config, out: Out = None) -> None:
    """Rebuild the tables and report.html from the journal."""
    from pesmoc_dist.record.results import rebuild

    say(rebuild(*_open(config, out)))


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


if __name__ == "__main__":
    main()
