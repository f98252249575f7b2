import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import cases, paper, prior_fronts
from benchmarks.fronts import FRONTS
from benchmarks.gap import FrontBeaten, read_fronts
from benchmarks.store import HERE

STORED = read_fronts(paper.FRONTS)
RUN = {"problem": 0, "noise": 0.0, "method": "random", "budget": 10}


def test_one_infeasible_point_voids_the_papers_measure_alone():
    volume = STORED["prior0"].volume
    look = {"evaluations": 10, "recommended": 0.99 * volume, "evaluated": 0.9 * volume, "points": 50}
    looks = [look | {"infeasible": 0}, look | {"infeasible": 1}]
    table = paper.scores([RUN | {"checkpoints": looks}], STORED)[list(paper.MEASURES)]
    assert table.to_numpy() == pytest.approx(np.array([[-2, -2, -1, 0, 0, 0], [0, -2, -1, 0.02, 1, 0]]))


def test_a_run_that_beats_its_front_raises_and_is_scored_once_the_front_is_mended(tmp_path, monkeypatch):
    wrong = replace(STORED["prior0"], volume=1e-3)
    row = RUN | paper.measure(wrong, **RUN)
    with pytest.raises(FrontBeaten, match="prior0"):
        paper.scores([row], {"prior0": wrong})

    fronts, scores = tmp_path / "fronts.jsonl", tmp_path / "scores.jsonl"
    fronts.write_text(json.dumps(vars(wrong)))
    paper.score_store(scores).add(row)
    monkeypatch.setattr(sys, "argv", ["", "--problems=0", f"--fronts={fronts}", f"--scores={scores}"])
    prior_fronts.main()
    mended = read_fronts(fronts)
    assert mended["prior0"].volume == pytest.approx(STORED["prior0"].volume, rel=1e-4)
    assert paper.scores([row], mended)["evaluated"].item() < 0


@pytest.mark.parametrize("key", [f"prior{seed}" for seed in range(10)])
def test_fronts_made_in_two_ways_agree(key):
    assert STORED[key].reference == pytest.approx(read_fronts(FRONTS)[key].reference, abs=0.01)
    assert STORED[key].volume == pytest.approx(read_fronts(FRONTS)[key].volume, rel=0.01)


def test_the_priors_jacobian_and_rough_values_match_its_values():
    draw, x = cases.prior_draw(0), np.random.default_rng(0).random((70, 3))
    slopes = [(draw(x + step) - draw(x - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert draw.jacobian(x) == pytest.approx(np.stack(slopes, axis=2), abs=1e-6)
    assert draw.rough(x) == pytest.approx(draw(x), abs=prior_fronts.ROOM)


def test_the_job_runs_only_what_is_missing(tmp_path, shared_ray):
    store = paper.score_store(tmp_path / "scores.jsonl")
    look = {"evaluations": 10, "recommended": 0.5, "evaluated": 0.25, "points": 1, "infeasible": 0}
    earlier = RUN | {"checkpoints": [look]}
    store.add(earlier)
    options = ["--workers=1", "--problems=1", "--budget=10", "--methods=random"]
    job = [sys.executable, HERE.parent / "jobs" / "paper.py", *options, f"--scores={store.path}"]
    subprocess.run(job, cwd=tmp_path, check=True, timeout=600)
    first, second = map(json.loads, store.path.read_text().splitlines())
    assert first == earlier
    assert (second["noise"], second["checkpoints"][0]["evaluations"]) == (0.1, 10)
