import pandas as pd
import pytest

from pesmoc_dist import Problem, ProblemError
from pesmoc_dist.cluster.study import members, tracked_study
from pesmoc_dist.evaluate.errors import RunFailed

pytestmark = pytest.mark.slow


def problem(name, **settings):
    config = {
        "name": name,
        "parameters": {"x": {"low": -1, "high": 1}, "y": {"low": -1, "high": 1}},
        "objectives": {"f1": "minimize", "f2": "minimize"},
        "tasks": {"toy": {"function": "pesmoc_dist.examples.analytic:toy"}},
        "budget": {"evaluations": 2},
        "method": {"samples": 1},
    }
    return Problem.from_dict(config | settings)


def test_seeds_count_up_from_each_configs_own():
    study = members([problem("a"), problem("b", seed=7)], seeds=2)
    seeds = {label: member.seed for label, member in study.items()}
    assert seeds == {"a-seed0": 0, "a-seed1": 1, "b-seed7": 7, "b-seed8": 8}


def test_two_configs_may_not_share_a_folder():
    with pytest.raises(ProblemError, match="two configs are called 'a'"):
        members([problem("a"), problem("a", seed=1)], seeds=1)


def test_a_failed_run_is_reported_and_leaves_the_other_alone(shared_ray, workplace):
    (workplace / "study").mkdir()
    (workplace / "study/blocked-seed0").write_text("a file where its folder should be")
    with pytest.raises(RunFailed, match=r"1 of 2 runs failed.\nblocked-seed0: --out"):
        tracked_study(members([problem("blocked"), problem("fine")], 1), workplace / "study", at_once=2)
    table = pd.read_csv(workplace / "study/study.csv", index_col="run")
    assert table.loc["./fine-seed0", "evaluations"] == 2
    assert "cannot use" in table.loc["./blocked-seed0", "error"]
