import pytest

from benchmarks.store import Store

RUNS = [{"seed": seed} for seed in range(3)]


def test_an_interrupted_benchmark_resumes_without_repeating_a_run(tmp_path):
    store, calls = Store(tmp_path / "new" / "scores.jsonl", "seed"), []

    def measure(seed):
        calls.append(seed)
        if calls == [0, 1]:
            raise KeyboardInterrupt
        return {"gap": -seed}

    with pytest.raises(KeyboardInterrupt):
        store.complete(RUNS, measure)
    store.complete(RUNS, measure)
    assert calls == [0, 1, 1, 2]
    assert store.rows() == [{"seed": seed, "gap": -seed} for seed in range(3)]


def test_a_torn_line_costs_that_run_alone(tmp_path):
    store = Store(tmp_path / "scores.jsonl", "seed")
    store.path.write_text('{"seed": 0, "gap": -1}\n{"seed": 1, "ga')
    store.complete(RUNS, lambda seed: {"gap": 0})
    assert [row["gap"] for row in store.rows()] == [-1, 0, 0]
