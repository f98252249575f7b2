"""`pesmoc verify`: its trials and verdicts without Ray, and then the whole command."""

import json
import random
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats
from typer.testing import CliRunner

from pesmoc_dist import Optimizer, Problem, ProblemError
from pesmoc_dist.analysis.pick import Choice, Pick
from pesmoc_dist.cli import app, last_pick, verdict, verify
from pesmoc_dist.cluster.beyond_budget import GivenDesigns, Parts
from pesmoc_dist.history.designs import designs_of
from pesmoc_dist.history.front import FrontTracker, has_models
from pesmoc_dist.history.stand_ins import stand_ins
from pesmoc_dist.journal.run import Run
from pesmoc_dist.journal.verification import design_of, standings
from pesmoc_dist.journal.view import read_run
from pesmoc_dist.report.cautions import cautions
from pesmoc_dist.report.verdicts import kept_verdicts
from pesmoc_dist.search.proposal import Proposal
from tests.cluster.jobs import PESMOC, background, events, said
from tests.waiting import until

ROD = {
    "name": "job",
    "parameters": {"x": {"low": 1, "high": 9}},
    "objectives": {"mass": "minimize"},
    "constraints": {"stress": {"max": 1}},
    "tasks": {"sim": {"constants": {"cells": 10}}},
    "method": {"samples": 2},
}
CASES = {"cases": {"load": [1, 2, 3]}}
SCATTER = {"parameters": {"x": {"low": 1, "high": 9, "scatter": 0.1, "step": 0.5}}, "reliability": 0.9}
SEED = {"tasks": {"sim": {"seed": "draw"}}}
OUT = Path("runs/job")

pytestmark = pytest.mark.usefixtures("workplace")


@pytest.fixture(autouse=True)
def no_models(request, monkeypatch):
    if "head" not in request.fixturenames:
        monkeypatch.setattr(verify, "has_models", lambda history: False)


def rod(p):
    return {"mass": p["x"], "stress": p.get("load", 3) / p["x"]}


def noisy_rod(p):
    return rod(p) | {"stress": rod(p)["stress"] + random.Random(p["draw"]).uniform(-0.1, 0.1)}


def verified(changes, x, simulate=rod, *, runs=None, constants=None, finishes=10**6):
    """The JSON of a call with three slots, whose latest trial ends first. It is killed after `finishes`."""
    problem = Problem.from_dict(ROD | changes)
    with Run.open(problem, OUT, command="verify") as run:
        design = problem.space.coerce(x if isinstance(x, dict) else {"x": x})
        verification = verify.begin(run, design, constants or {})
        parts = Parts(run, verification, runs)
        running = list(filter(parts.take_over, run.left_running))
        for count in range(finishes):
            if len(running) < 3:
                running += map(run.start, parts.propose(run.history, 3 - len(running)))
            if not running:
                break
            trial = running.pop(-1 if count % 3 else 0)
            results = simulate(problem.inputs(trial.params) | trial.constants)
            run.finish(trial.id, {name: results[name] for name in trial.outputs if name in results})
        standing = verification.look(run.history)
        assert f"Verdict: {standing.finding.verdict}" in verdict.text(standing)
        return json.loads(json.dumps(verdict.facts(standing, ""), allow_nan=False))


def history(changes):
    return read_run(Problem.from_dict(ROD | changes), OUT).history


def outcome(facts):
    return facts["verdict"], facts["runs"]


def warnings(changes):
    run = read_run(Problem.from_dict(ROD | changes), OUT)
    return " ".join(each.text for each in cautions(run, kept_verdicts(run).front, [], []))


def test_cases_are_run_once_each_and_a_failure_is_not_forgotten():
    assert outcome(verified(CASES, 4)) == ("holds", 3) and not warnings(CASES)
    assert outcome(verified(CASES, 2.5, runs=2)) == ("undecided", 2)
    facts = verified(CASES, 2.5)
    assert outcome(facts) == ("fails", 3) and len(history(CASES).evaluations) == 6
    rooms = {margin["case"]: margin["room"] for margin in facts["margins"]}
    assert rooms == pytest.approx({"load=1": 0.6, "load=2": 0.2, "load=3": -0.2})
    assert "x = 2.5 (trials 3, 4, 5) has failed `pesmoc verify`" in warnings(CASES)
    for over, room in (("mean", 0.2), ("load=1", 0.6)):
        edited = CASES | {"constraints": {"stress": {"max": 1, "over": over}}}
        assert [m["room"] for m in verified(edited, 2.5)["margins"]] == pytest.approx([room])
        assert not warnings(edited) and len(history(CASES).evaluations) == 6


def test_scatter_takes_just_enough_parts_and_stops_once_they_tell():
    changes = CASES | SCATTER
    facts = verified(changes, 9, runs=31)
    assert outcome(facts) == ("undecided", 30) and facts["more_runs"] == 63
    facts = verified(changes, 9)
    assert outcome(facts) == ("holds", 93) and facts["reliability"]["interval"][0] >= 0.9
    assert verified(changes, 9, runs=900) == facts and history(changes).trials == 0
    built = [e.params["x"] for e in history(changes)]
    assert len(set(built)) == 31 and min(built) < 9 < max(built)
    assert facts["objectives"]["mass"]["simulated"] == pytest.approx(np.mean(built))
    facts = verified(changes, 2, runs=900)
    assert facts["verdict"] == "fails" and facts["runs"] <= 18
    run = read_run(Problem.from_dict(ROD | changes), OUT)
    assert [design_of(run, run.history.evaluations[id]) for id in (92, 93)] == [{"x": 9}, {"x": 2}]


def test_the_draws_are_independent_and_of_the_configs_distributions():
    problem = Problem.from_dict(ROD | SCATTER | {"uncertain": {"load": {"low": 2, "high": 4}}})
    with Run.open(problem, OUT, command="verify") as run:
        verification = verify.begin(run, {"x": 5.0}, {})
    x, load = np.array([list(verification.plan(n)["sim", 0].params.values()) for n in range(2000)]).T
    assert stats.kstest(x, "norm", (5, 0.1)).pvalue > 1e-6 < stats.kstest(load, "uniform", (2, 2)).pvalue
    assert abs(np.corrcoef([x[1:], x[:-1], load[1:]]) - np.eye(3)).max() < 0.12


def test_a_kill_changes_neither_the_trials_nor_the_verdict():
    changes = CASES | SCATTER | {"reliability": 0.7}
    whole, trials = verified(changes, 5), [e.params for e in history(changes)]
    OUT.rename("whole")
    cut = verified(changes, 5, finishes=3)  # trial 1 is still running, so no part has ended
    assert outcome(cut) == ("undecided", 0)
    assert verified(changes, 5) == whole and [e.params for e in history(changes)] == trials


def test_a_failed_part_counts_against_holds_and_not_for_fails():
    facts = verified(SCATTER, 5, lambda p: {}, runs=500)
    assert facts["verdict"] == "undecided" and facts["more_runs"] is None and facts["runs"] < 20
    assert facts["reliability"]["interval"] == [0, 1] and "not for `fails`" in facts["notes"][1]
    mended = SCATTER | {"tasks": {"sim": {"constants": {"cells": 10}, "timeout": 9}}}
    assert outcome(verified(mended, 5)) == ("holds", 31)
    assert verified(CASES, 5, lambda p: rod(p) if p["load"] < 3 else {}, runs=3)["verdict"] == "undecided"


def test_a_pipeline_meshes_each_built_part_once_and_never_runs_a_coarse_task():
    tasks = {
        "mesh": {"command": ["mesh"], "per_case": False},
        "sim": {"after": "mesh", "outputs": ["force"]},
        "rough": {"approximates": "sim"},
    }
    rib = {"low": 1, "high": 2, "when": "ribs > 0", "scatter": "1%"}
    parameters = SCATTER["parameters"] | {"ribs": {"choices": [0, 1]}, "rib": rib}
    changes = CASES | {"tasks": tasks, "parameters": parameters, "reliability": 0.7, "require": ["x <= 5"]}
    changes |= {"formulas": {"mass": "2 * x", "stress": "force / x"}}
    facts = verified(changes, {"x": 5, "ribs": 0}, lambda p: {"force": p.get("load")})
    trials = list(history(changes))
    assert outcome(facts) == ("holds", 40) and {e.task for e in trials} == {"mesh", "sim"}
    meshed = [e.params["x"] for e in trials if e.task == "mesh"]
    assert len(set(meshed)) == 10 and facts["margins"][2]["value"] == 3 / min(meshed)
    assert not any(design.unused_step for design in designs_of(history(changes)).values())
    unscattered = changes | ROD | {"tasks": tasks, "uncertain": {"wind": {"mean": 0, "sd": 1}}, "require": []}
    OUT.rename("scattered")
    assert outcome(verified(unscattered, 5, lambda p: {"force": p.get("load")})) == ("holds", 31)


def test_a_random_output_is_judged_by_its_mean_on_fresh_seeds():
    facts = verified(CASES | SEED, 6, noisy_rod)
    assert facts["verdict"] == "holds" and 10 <= facts["parts"]["all"] <= 13
    assert len({e.params["draw"] for e in history(CASES | SEED)}) >= 30
    low, high = facts["margins"][2]["interval"]
    assert 0 < low < facts["margins"][2]["room"] < high
    assert verified(CASES | SEED, 2, noisy_rod)["verdict"] == "fails"


def test_a_flag_that_is_never_raised_is_not_taken_for_exact():
    changes = SEED | {"constraints": {"stress": {"max": 0.05}}}
    facts = verified(changes, 5, lambda p: {"mass": 1, "stress": 0})
    assert outcome(facts) == ("undecided", 50) and 13 <= facts["more_runs"] <= 15


def test_each_repeat_comes_after_its_own_random_step():
    tasks = {
        "day": {"command": ["day"], "seed": "draw"},
        "sim": {"after": "day", "outputs": ["mass", "stress"]},
    }
    assert outcome(verified({"tasks": tasks}, 5, runs=20)) == ("holds", 20)
    with Run.open(Problem.from_dict(ROD | {"tasks": tasks}), OUT, command="verify") as run:
        standing = verify.begin(run, {"x": 5.0}, {}).look(run.history)
    before = {standing.upstream_of(e.id)["day"]: e.id for e in run.history if e.task == "sim"}
    assert len(before) == 10 and all(day < sim for day, sim in before.items())


@pytest.mark.parametrize(("off_by", "kind"), [(1e-14, "exact"), (0.01, "repeats")])
def test_the_searchs_reading_is_not_trusted_but_shows_whether_there_is_noise(off_by, kind):
    with Run.open(Problem.from_dict(ROD), OUT) as run:
        run.finish(run.start(Proposal({"x": 4.0}, "sim", "initial")).id, rod({"x": 4 + off_by}))
    facts = verified({}, 4)
    assert (facts["verdict"], facts["kind"], facts["trials"][0]) == ("holds", kind, 1)
    assert facts["runs"] == 1 if kind == "exact" else facts["runs"] >= 10


def test_a_verdict_lapses_with_its_simulation_but_not_with_the_seed():
    first = verified(SCATTER, 2)
    assert first["verdict"] == "fails" and verified(SCATTER | {"seed": 5}, 2) == first
    finer = SCATTER | {"tasks": {"sim": {"constants": {"cells": 11}}}}
    assert "has failed" in warnings(SCATTER)
    assert outcome(verified(finer, 9)) == ("holds", 31) and "has failed" not in warnings(finer)


def test_by_default_a_costly_verdict_gets_a_first_look_and_its_price():
    facts = verified(CASES | SCATTER | {"reliability": 0.999}, 9)
    assert outcome(facts) == ("undecided", 30) and facts["more_runs"] == 3 * 3218 - 30


def test_changed_constants_stay_out_of_everything_else():
    facts = verified({}, 4, lambda p: {"mass": 1, "stress": p["cells"]}, constants={"cells": 40})
    assert outcome(facts) == ("fails", 1) and "`pesmoc verify --with cells=40`" in warnings({})
    assert verified({}, 4, constants={"cells": 20})["verdict"] == "holds"
    facts = verified({}, 4, lambda p: {"mass": 1, "stress": -1e50}, constants={"cells": 80})
    assert facts["verdict"] == "undecided" and "stand-in" in facts["notes"][0]
    found, front = history({}), FrontTracker(Problem.from_dict(ROD), np.array([9.0]))
    assert not (designs_of(found) or has_models(found) or stand_ins(found) or any(map(front.take, found)))


def test_changed_constants_leave_the_estimates_as_they_are():
    verified(CASES, 4)
    read_run(problem := Problem.from_dict(ROD | CASES), OUT).keep_estimates([])
    verified(CASES, 4, constants={"cells": 20})
    assert read_run(problem, OUT).is_estimated
    verified(CASES, 5)
    assert not read_run(problem, OUT).is_estimated


@pytest.mark.parametrize(("expected", "warned"), [(0.91, True), (0.9999, False)])
def test_a_design_that_lies_at_its_reliability_is_announced_as_costly(expected, warned):
    with Run.open(Problem.from_dict(ROD | SCATTER), OUT, command="verify") as run:
        (verification := verify.begin(run, {"x": 5.0}, {})).event["reliability"] = expected
    text = verdict.opening(verification.look(run.history), "", 31)
    assert ("To tell that from 0.9 takes about" in text) == ('"_reliability >= 0.99"' in text) == warned


def test_which_design_of_a_pick_is_verified():
    with Run.open(Problem.from_dict(ROD), OUT) as run:
        run.finish(run.start(Proposal({"x": 4.0}, "sim", "initial")).id, rod({"x": 4}))
        last_pick.save(run, Pick(Choice({"x": 4.0}, {}, 0), Choice({"x": 3.0}, {}), None, []), [])
        assert last_pick.to_verify(run) == ({"x": 4}, "the last pick's simulated design (trial 0)")
        run.finish(run.start(Proposal({"x": 3.0}, "sim", "try")).id, rod({"x": 3}))
        assert last_pick.to_verify(run)[0] == {"x": 3}
        released = {"run": run.events[0]["id"], "design": {"x": 5}, "where": []}
        (OUT / "pick.json").write_text(json.dumps(released))
        assert last_pick.to_verify(run) == ({"x": 5}, "the last pick's predicted design")


def test_try_wants_every_case_and_one_mesh():
    tasks = {
        "mesh": {"command": ["mesh"], "per_case": False},
        "sim": {"after": "mesh", "outputs": ["mass", "stress"]},
    }
    with Run.open(Problem.from_dict(ROD | CASES | {"tasks": tasks}), OUT, command="try") as run:
        given = GivenDesigns(run.history, [{"x": 4.0}])
        (mesh,) = given.propose(run.history, 9)
        run.finish(run.start(mesh).id, {})
        assert [each.params["load"] for each in given.propose(run.history, 9)] == [1, 2, 3]


def pesmoc(*words):
    return CliRunner().invoke(app, [words[0], "job.yaml", *words[1:]], catch_exceptions=False)


SIMULATION = """
import time
from pathlib import Path
HERE = Path(__file__).parent
def rod(p):
    while (HERE / "hold").exists() and len((HERE / "ran").read_text().splitlines()) >= 5:
        time.sleep(0.05)
    with (HERE / "ran").open("a") as ran:
        print(p["x"], p["load"], p["cells"], file=ran)
    return {"mass": p["x"], "stress": p["load"] / p["x"] * p["cells"] / 10}
"""


def write_job(changes, more=()):
    Path("rod.py").write_text(SIMULATION)
    task = {"function": "rod.py:rod", "constants": {"cells": 10}, "outputs": ["mass", "stress"]}
    Path("job.yaml").write_text(yaml.safe_dump(ROD | changes | {"tasks": {"sim": task}}))
    with Run.open(Problem.from_file("job.yaml"), OUT) as run:
        for x, load in [(2, 3), (4, 3), (6, 3), (8, 3), (3, 1), (5, 1), (7, 2), *more]:
            params = {"x": float(x), "load": load}
            run.finish(run.start(Proposal(params, "sim", "initial")).id, rod(params))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Nothing has been picked.*`pesmoc pick` first, or name a design with --trial"),
        (["--trial", "70"], "--trial: the run has no trial 70"),
        (["--with", "cels=3"], "--with: 'cels' is no constant.*cells"),
        (["--with", "cells=many"], "--with cells: 'many' is not a number"),
    ],
)
def test_bad_input_is_named_and_nothing_is_run(words, message):
    write_job(CASES | SCATTER)
    with pytest.raises(ProblemError, match=message):
        pesmoc("verify", *words)
    assert len(events("start", "verify")) == 7


def picked(*wishes):
    words = [word for wish in wishes for word in ("--where", wish)]
    return json.loads(pesmoc("pick", "--best", "mass", "--json", *words).stdout)


def test_a_wish_can_ask_for_more_good_parts_than_the_config(shared_ray):
    """A part of the rod is good if it is built at least 3 thick."""
    changes = {"parameters": {"x": {"low": 2, "high": 8, "scatter": 0.3}}, "reliability": 0.9}
    write_job(changes | CASES, [(x / 4, 3) for x in range(8, 21)])
    plain, spare = picked(), picked("_reliability >= 0.999")
    assert [each["simulated"]["x"] for each in (plain, spare)] == [3.5, 4]
    shares = stats.norm(3, 0.3).cdf([each["predicted"]["x"] for each in (plain, spare)])
    assert 0.9 <= shares[0] < 0.95 and 0.997 < shares[1] < 0.9999
    assert spare["predicted"]["_reliability"] >= 0.999
    assert "It meets the wishes." in pesmoc("try").stdout
    assert not any(spare["warnings"].values())
    assert "only 1,024 parts" in " ".join(picked("_reliability >= 0.999999")["warnings"]["predicted"])
    missed = pesmoc("pick", "--where", "_reliability >= 0.999", "--where", "x <= 3.5").stdout
    assert "It breaks _reliability >= 0.999." in missed
    picked("_reliability >= 0.999")
    Path("job.yaml").write_text(
        Path("job.yaml").read_text().replace("scatter: 0.3", "unit: mm").replace("reliability: 0.9", "")
    )
    with pytest.raises(ProblemError, match="so pick again.*_reliability"):
        pesmoc("try")


def test_without_scatter_there_is_no_reliability_to_wish_for():
    write_job(CASES)
    with pytest.raises(ProblemError, match="--where.*_reliability"):
        pesmoc("pick", "--where", "_reliability >= 0.999")


def test_try_shows_the_mean_of_an_output_that_is_only_part_of_a_formula(shared_ray):
    write_job(CASES | {"formulas": {"used": "2 * stress"}, "constraints": {"used": {"max": 2}}})
    Path("design.csv").write_text("x\n2.5\n")
    rows = {line.split()[0]: line for line in pesmoc("try", "design.csv").stdout.splitlines() if line.strip()}
    assert " 0.8 " in rows["stress"] + " " and " 2.4 " in rows["used"]


def test_the_command_goes_on_after_a_kill(shared_ray):
    write_job(CASES | SCATTER | {"reliability": 0.6})
    Path("hold").touch(), Path("ran").touch()
    command = [*PESMOC, "verify", "job.yaml", "--trial", "2", "--with", "cells=9", "--json"]
    with background(*command):
        until(lambda: len(events("finish")) == 12 and len(events("start")) == 13)
    assert "at most 21 trials (7 parts in 3 cases)" in said() and "Trial 7 (load=1) took" in said()
    Path("hold").rename("held")
    ended = subprocess.run([*command, "--parallel", "2"], capture_output=True, text=True, check=True)
    assert outcome(json.loads(ended.stdout)) == ("holds", 21) and len(events("start")) == 28
    ran = Path("ran").read_text().splitlines()
    assert len(set(ran)) == 21 and all(ran.count(line) == 1 for line in ran[:5])
    assert all(line.endswith(" 9") for line in ran)
    assert "`pesmoc verify` with cells = 9: holds, on 21 runs" in pesmoc("pick", "--where", "x == 6").stdout
    edit = {"constraints": {"stress": {"max": 0.2}}, "reliability": 0.9}
    Path("job.yaml").write_text(yaml.safe_dump(yaml.safe_load(Path("job.yaml").read_text()) | edit))
    stricter = pesmoc("verify", "--with", "cells=9")
    assert stricter.exit_code == 1 and "Verdict: fails, on 21 runs" in stricter.stdout
    Path("rod.py").write_text(SIMULATION.replace("/ 10", "/ 11"))
    assert not standings(read_run(Problem.from_file("job.yaml"), OUT))


def test_noise_that_cannot_be_told_from_roughness_is_warned_of_and_verified_as_noise(shared_ray, caplog):
    """The noise is plain to the models, but 80 readings are too few for ten parameters."""
    idle = {f"u{i}": {"low": 0, "high": 1} for i in range(9)}
    config = ROD | {"parameters": ROD["parameters"] | idle, "method": {"samples": 5}}
    Path("job.yaml").write_text(yaml.safe_dump(config))
    rng, problem = np.random.default_rng(0), Problem.from_dict(config)
    with Run.open(problem, OUT) as run:
        for params in map(problem.space.decode, np.pad(rng.random((80, 1)), [(0, 0), (0, 9)])):
            results = {"mass": params["x"], "stress": 1.5 - params["x"] / 8 + rng.normal(0, 0.1)}
            run.finish(run.start(Proposal(params, "sim", "initial")).id, results)
    facts = picked()
    assert facts["simulated"]["stress"] in {e.values["stress"] for e in read_run(problem, OUT).history}
    for said_by in (facts, json.loads(pesmoc("status", "--json").stdout)):
        assert "cannot tell noise from roughness in stress" in " ".join(said_by["cautions"])
    with Run.open(problem, OUT, command="verify") as run:
        assert verify.begin(run, params, {}).event["noisy"] == ["stress"]
    Optimizer.load(OUT).front()
    assert "cannot tell noise from roughness in stress" in caplog.text
