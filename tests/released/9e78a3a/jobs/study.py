"""Run or resume many configs and seeds side by side on the cluster, as child runs of one MLflow run.

ray submit cluster.yaml jobs/study.py -- configs/bnh.yaml configs/tnk.yaml --seeds 5
ray job submit --working-dir . -- python jobs/study.py configs/bnh.yaml configs/tnk.yaml --seeds 5
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pesmoc_dist import Problem, cli
from pesmoc_dist.cli.job import tracked_study
from pesmoc_dist.cluster.studies import members
from pesmoc_dist.cluster.submitted import leave_temporary_folder, use_this_cluster


def study(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="The problems, as YAML or JSON.")],
    seeds: Annotated[
        int, Option(metavar="N", min=1, max=1000, help="Runs of each config, from its own seed upwards.")
    ] = 1,
    at_once: Annotated[int, Option(metavar="N", min=1, help="Runs side by side.")] = 4,
    out: Annotated[Path, Option(metavar="DIR", help="The study's folder, which names it.")] = Path(
        "runs/study"
    ),
    address: cli.Address = None,
    parallel: cli.Parallel = None,
    evaluations: cli.Evaluations = None,
    fresh: cli.Fresh = False,
) -> None:
    """Run or resume each config with each seed, in DIR/<name>-seed<seed>, and list them in DIR/study.csv."""
    problems = [Problem.from_file(c).override(parallel=parallel, evaluations=evaluations) for c in configs]
    leave_temporary_folder()
    tracked_study(members(problems, seeds), out, at_once=at_once, address=address, fresh=fresh)


if __name__ == "__main__":
    use_this_cluster()
    cli.script(study)
