"""The command line: each command's arguments and help.

A command imports its work only when it runs, so that help is instant.
"""

from __future__ import annotations

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pesmoc_dist.cli.terminal import say
from pesmoc_dist.cluster.submitted import in_temporary_folder, leave_temporary_folder
from pesmoc_dist.evaluate.errors import RunFailed

if TYPE_CHECKING:
    from pesmoc_dist.problem import Problem

FAILED, BAD_INPUT = 1, 2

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
Command = Annotated[
    str | None,
    typer.Option(
        metavar="LINE",
        help='Start from your own program, as in "./solver case.in". '
        "Each {name} in its arguments and input files becomes a parameter.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for other programs.")]


def user_file(path: Path) -> Path:
    """A path that still leads to the file once `open_config` has left a submitted job's temporary folder."""
    return path.absolute() if in_temporary_folder() else path


def open_config(config: Path, out: Path | None, *, to_read: bool = False) -> tuple[Problem, Path]:
    from pesmoc_dist.problem import Problem

    problem = Problem.from_file(config, to_read=to_read)
    leave_temporary_folder()
    return problem, out or problem.default_out


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")],
    out: Out = None,
    command: Command = None,
) -> None:
    """Write a small problem.yaml and its function, ready to run; or a problem.yaml for your command."""
    from pesmoc_dist.examples.starter import write_starter

    config, *others = map(str, write_starter(folder, command=command))
    arguments = shlex.join([config, *(["--out", str(out)] if out else [])])
    if command is None:
        say(f"Wrote {' and '.join([config, *others])}. Next:\n  pesmoc run {arguments}")
    else:
        say(f"Wrote {config}. Fill in its ranges and outputs. Next:\n  pesmoc check {arguments}")


def check(config: Config, out: Out = None, address: Address = None) -> None:
    """Validate a config and run each task once.

    Nothing is recorded or charged. The tasks' files and logs stay in check/, inside the run's folder.
    """
    from pesmoc_dist.cli.check import check_problem

    if not check_problem(*open_config(config, out), address):
        raise typer.Exit(FAILED)


def run(
    config: Config,
    out: Out = None,
    address: Address = None,
    parallel: Parallel = None,
    evaluations: Evaluations = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The random seed.")] = None,
    fresh: Fresh = False,
    set_aside: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TASK[:TRIAL]",
            help="This task has changed: keep its earlier results on record, but out of the models, "
            "the front and the budget. Those before TRIAL, or else its last change. Repeatable.",
        ),
    ] = None,
) -> None:
    """Run the optimisation, or resume it.

    Options take the place of the config's values. A first Ctrl-C lets running trials finish, and a
    second stops now. After any ending, the same command goes on.
    """
    from pesmoc_dist.cli.job import run_printing

    problem, out = open_config(config, out)
    problem = problem.override(parallel=parallel, evaluations=evaluations, seed=seed)
    flags = [key for key, flag in {"parallel": parallel, "budget.evaluations": evaluations}.items() if flag]
    results = run_printing(problem, out, address=address, fresh=fresh, set_aside=set_aside or (), flags=flags)
    table = results.evaluations
    if results.report_error:
        raise RunFailed(f"{results.report_error}. `pesmoc report` tries again.")
    if len(table) and table[[output.name for output in problem.measured]].isna().all(axis=None):
        raise RunFailed("No evaluation gave a result. `pesmoc check` shows a task's error in full.")


def ask(
    config: Config,
    n: Annotated[int, typer.Option("-n", metavar="N", min=1, help="How many trials.")] = 1,
    out: Out = None,
) -> None:
    """Print the next trials as CSV, for work done elsewhere.

    Fill in their outputs and hand the table back with `pesmoc tell`.
    """
    from pesmoc_dist.cli.ask import ask_for_trials

    sys.stdout.write(ask_for_trials(*open_config(config, out), n))


def tell(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table: CSV, text or xlsx.")],
    out: Out = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TITLE", help="Read the column TITLE as the config's NAME. Repeatable."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="TITLE", help="Leave a column out. Repeatable.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet to read.")] = None,
) -> None:
    """Take a table of results: answers to `ask`, or earlier data.

    A row with a `trial` answers or corrects that trial. Any other row gives the parameters and any of
    the outputs. Telling a file twice adds nothing, and a bad file changes nothing. It also works
    during a run.
    """
    from pesmoc_dist.cli.tell import tell_results, titles_of
    from pesmoc_dist.tables.titles import Selection

    file = user_file(file)
    problem, out = open_config(config, out, to_read=True)
    say(tell_results(problem, out, file, Selection(titles_of(column or [], problem), ignore or (), sheet)))


def set_(
    config: Config,
    values: Annotated[
        list[str],
        typer.Argument(metavar="KEY=VALUE...", help="Such as parallel=8 or budget.time=12h."),
    ],
    out: Out = None,
) -> None:
    """Change a run's budget or parallel, also while it is running.

    The keys are parallel, budget.evaluations, budget.cost, budget.time and budget.converged. The value none
    removes a limit. No running trial is ended. A value lasts across resumes, until that key is changed in the
    config or by a flag.
    """
    from pesmoc_dist.cli.set_ import set_values

    say(set_values(*open_config(config, out, to_read=True), values))


def status(
    config: Config,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Show progress, failures and the front, also during a run."""
    from pesmoc_dist.evaluate.batch.survey import survey
    from pesmoc_dist.report.status import status

    problem, folder = open_config(config, out, to_read=True)
    say(status(problem, folder, as_json, whereabouts=survey(folder / "trials")))


def cancel(config: Config, out: Out = None, address: Address = None) -> None:
    """End a stopped run's detached trials and SLURM jobs."""
    from pesmoc_dist.cli.cancel import cancel_trials

    cancel_trials(open_config(config, out, to_read=True)[1], address)


def report(config: Config, out: Out = None) -> None:
    """Rebuild the tables and report.html from the journal."""
    from pesmoc_dist.cli.report import rebuild_report

    rebuild_report(*open_config(config, out, to_read=True))


def pick(
    config: Config,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="EXPR", help="A wish such as 'mass <= 4', about any parameter or output. Repeatable."
        ),
    ] = None,
    best: Annotated[
        str | None,
        typer.Option(metavar="OBJECTIVE", help="The objective to be best in.  [default: the knee]"),
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Choose a design: the best simulated one and the best predicted one.

    It shows their margins, and what the neighbours on the front would gain and cost. `pesmoc try` then
    simulates the predicted one.
    """
    from pesmoc_dist.cli.pick import pick_design

    say(pick_design(*open_config(config, out, to_read=True), where or [], best, as_json=as_json))


def predict(
    config: Config,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table with a column for each parameter.")],
    out: Out = None,
) -> None:
    """Print the model's predictions for a table of designs, as CSV.

    Nothing is simulated or recorded.
    """
    from pesmoc_dist.cli.predict import predict_table

    file = user_file(file)
    sys.stdout.write(predict_table(*open_config(config, out, to_read=True), file))


def explain(config: Config, as_json: AsJson = False, out: Out = None) -> None:
    """Say which inputs matter, what the front's designs share, and what each limit costs.

    The answers come from the models, with intervals. Nothing is simulated or recorded.
    """
    from pesmoc_dist.cli.explain import explain_run

    say(explain_run(*open_config(config, out, to_read=True), as_json=as_json))


def try_(
    config: Config,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="A table of designs.  [default: the last pick's prediction]"),
    ] = None,
    out: Out = None,
    address: Address = None,
) -> None:
    """Simulate some designs, and set each result beside its prediction.

    They are recorded in the run, and are not charged to its budget. During a run, the job simulates them.
    """
    from pesmoc_dist.cli.try_ import try_and_compare

    file = file and user_file(file)
    try_and_compare(*open_config(config, out), file, address)


def verify(
    config: Config,
    trial: Annotated[
        int | None, typer.Option(metavar="N", help="Take this trial's design.  [default: the last pick]")
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="The most trials for this design, counting those of earlier calls.  "
            "[default: enough to show that it holds, unless that is over 2,000]",
        ),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="NAME=VALUE",
            help="Change a task's constant, and keep the results out of the models. Repeatable.",
        ),
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
    address: Address = None,
    parallel: Parallel = None,
) -> None:
    """Put a design to the test: every case, fresh seeds and real draws of the scatter.

    The verdict is holds, fails or undecided, and the exit code is 0 only if it holds. The trials are not
    charged to the budget. After any ending, the same command goes on. During a run, the job simulates them.
    """
    from pesmoc_dist.cli.verify import verify_design

    problem, out = open_config(config, out)
    if not verify_design(
        problem,
        out,
        trial=trial,
        runs=runs,
        changes=changes or (),
        as_json=as_json,
        address=address,
        parallel=parallel,
    ):
        raise typer.Exit(FAILED)


def schema() -> None:
    """Print the config's JSON Schema, with which an editor completes and checks it."""
    from pesmoc_dist.problem.config.json_schema import schema_text

    sys.stdout.write(schema_text())


COMMANDS: list[Callable[..., None]] = [
    init,
    check,
    run,
    ask,
    tell,
    set_,
    status,
    cancel,
    report,
    pick,
    predict,
    explain,
    try_,
    verify,
    schema,
]
