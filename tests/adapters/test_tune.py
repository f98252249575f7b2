import time
from pathlib import Path

import cloudpickle
import pytest
from ray import tune
from ray.tune.search import Searcher

from pesmoc_dist import Problem
from pesmoc_dist.actors.startup import connect
from pesmoc_dist.adapters.tune import PesmocSearch
from tests.search.driving import BOWLS, TASKS, bowls


def searcher(**changes):
    return PesmocSearch(Problem.from_dict(BOWLS | changes))


def answer(search, ids):
    configs = []
    for id in map(str, ids):
        configs.append(search.suggest(id))
        search.on_trial_complete(id, bowls(configs[-1]) | {"done": True, "config/x": 0})
    return configs


def test_a_real_tuner_finds_the_front_despite_failures(shared_ray, workplace):
    def trainable(config):
        x, y = config["x"], config["y"]
        if x > 0.75:
            raise ArithmeticError("diverged")
        return {"f": (x - 0.1) ** 2 + y**2, "g": (x - 0.9) ** 2 + y**2, "c": y - config["limit"]}

    search = searcher(budget={"evaluations": 14})
    with connect():
        results = tune.Tuner(
            trainable,
            param_space={"limit": 0.3},
            tune_config=tune.TuneConfig(search_alg=search, num_samples=-1, reuse_actors=True),
            run_config=tune.RunConfig(name="bowls", storage_path=str(workplace), verbose=0),
        ).fit()
    failed = search.optimizer.evaluations().query("status == 'failed'")
    assert len(results) == 14 and len(failed) == results.num_errors > 0
    assert search.optimizer.front()["y"].between(0.3, 0.35).sum() >= 3

    restored = searcher()
    restored.restore_from_dir(results.experiment_path)
    assert restored.optimizer.front().equals(search.optimizer.front())


def test_a_restored_search_goes_on_as_the_saved_one_does(tmp_path):
    search, restored = searcher(), searcher()
    answer(search, range(7))
    running = search.suggest("running")
    search.save(tmp_path / "state")
    restored.restore(tmp_path / "state")
    for each in (search, restored):
        each.on_trial_complete("running", bowls(running))
    assert answer(restored, [8, 9]) == answer(search, [8, 9])
    assert cloudpickle.loads(cloudpickle.dumps(search)).optimizer.front().equals(search.optimizer.front())


def test_it_waits_for_running_trials_and_then_finishes(caplog):
    search = searcher(tasks=TASKS, budget={"cost": 6})
    first, second = search.suggest("a"), search.suggest("b")
    assert search.suggest("c") is None
    search.on_trial_result("a", bowls(first))
    search.on_trial_complete("a")  # as when a scheduler stops it
    search.on_trial_complete("b", {"f": 1.0, "G": 2.0, "c": second["y"], "done": True})
    assert search.suggest("c") == Searcher.FINISHED
    assert list(search.optimizer.evaluations().status) == ["done", "failed"]
    assert "Did you mean 'g'?" in caplog.text


def test_it_needs_a_problem():
    with pytest.raises(ValueError, match="is no Problem"):
        PesmocSearch(BOWLS)


class Crash(tune.Callback):
    """Ends the first experiment, with one trial in error and the next one unfinished."""

    def on_step_begin(self, iteration, trials, **info):
        if [trial.status for trial in trials] == ["ERROR", "RUNNING"] and not Path("mended").exists():
            raise RuntimeError("the driver died")


def test_a_restore_that_drops_unfinished_trials_and_restarts_failed_ones(shared_ray, workplace, monkeypatch):
    def trainable(config):
        if not (workplace / "mended").exists():
            if not (workplace / "failed").exists():
                (workplace / "failed").touch()
                raise OSError("no licence")
            time.sleep(600)
        return {"f": config["x"], "g": config["y"], "c": 1.0}

    monkeypatch.setenv("TUNE_GLOBAL_CHECKPOINT_S", "0")
    search = searcher(budget={"evaluations": 3})
    settings = tune.TuneConfig(search_alg=search, num_samples=-1, max_concurrent_trials=1, reuse_actors=True)
    where = tune.RunConfig(name="run", storage_path=str(workplace), verbose=0, callbacks=[Crash()])
    with connect():
        with pytest.raises(Exception, match="driver died"):
            tune.Tuner(trainable, tune_config=settings, run_config=where).fit()
        (workplace / "mended").touch()
        path = str(workplace / "run")
        tune.Tuner.restore(path, trainable, resume_unfinished=False, restart_errored=True).fit()
    search.restore_from_dir(path)
    table = search.optimizer.evaluations()
    assert list(table.status) == ["done", "withdrawn", "done"] and table.f[0] == table.x[0]


def test_a_trainable_gets_its_setting_and_seed_and_may_give_a_standard_error():
    tasks = TASKS | {"f": TASKS["f"] | {"seed": "draw"}, "g": TASKS["g"] | {"per_case": False}}
    search = searcher(tasks=tasks, cases={"celsius": [0, 50]}, uncertain={"load": {"low": 1, "high": 2}})
    config = search.suggest("a")
    assert list(config) == ["x", "y", "celsius", "load", "draw"]
    search.on_trial_complete("a", bowls(config) | {"f_sd": 0.5})
    (row,) = cloudpickle.loads(cloudpickle.dumps(search)).optimizer.evaluations().to_dict("records")
    assert row.items() >= (config | {"status": "done", "f_sd": 0.5}).items()
    with pytest.raises(ValueError, match="gets one seed, and the tasks have 'draw' and 'other'"):
        searcher(tasks=tasks | {"c": TASKS["c"] | {"seed": "other"}})
