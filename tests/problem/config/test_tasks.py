import json

import pytest

from pesmoc_dist.problem import Problem, ProblemError
from pesmoc_dist.problem.records import Read

SIMULATORS = r"""
parameters:
  thick: {low: 6, high: 18, type: int, format: 02d}
  width: {low: 6, high: 25, unit: mm, format: .3}
objectives: {sag: {goal: minimize, unit: mm}, CL: maximize}
constraints: {CD: {max: 1, unit: N}}
budget: {evaluations: 9, converged: 0.01}
tasks:
  static:
    after: [mesh, shape]
    steps: [[ccx, 1.10], "python3 post.py"]
    files: ["*.inp"]
    links: [table.bin]
    keep: []
    env: {OMP_NUM_THREADS: 4, VERSION: 1.10}
    outputs: [sag]
    read: {sag: {file: static.dat, pattern: '9\s+(\S+)', take: absmax}}
  mesh: {command: [gmsh, -3], after: shape, slurm: {}}
  shape: {command: [cad], slurm: {nodes: 4, time: "2:00:00", exclusive: true}}
  polar: {command: [xfoil], stdin: foil.in, outputs: [CL, CD], read: {CL: {column: 2}}, detach: true}
  roughest: {command: [guess], approximates: rough, read: "post.py:read"}
  rough: {command: [panel], approximates: polar}
"""


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "p.yaml").write_text(SIMULATORS)
    return Problem.from_file(tmp_path / "p.yaml")


def with_tasks(**tasks):
    return Problem.from_dict(
        {"parameters": {"x": {"low": 0, "high": 1}}, "objectives": {"f": "min"}, "tasks": tasks}
    )


def test_every_key_of_a_task_is_read_as_written(problem):
    static = problem.tasks["static"]
    assert static.steps == (("ccx", "1.10"), ("python3", "post.py"))
    assert static.env == {"OMP_NUM_THREADS": "4", "VERSION": "1.10"}
    assert static.read == {"sag": Read("static.dat", r"9\s+(\S+)", take="absmax")}
    assert (static.keep, problem.tasks["mesh"].keep) == ((), None)
    assert (problem.tasks["mesh"].outputs, problem.tasks["roughest"].outputs) == ((), ("CL", "CD"))
    assert problem.upstream("static") == ("shape", "mesh")
    assert [problem.unit(name) for name in ("thick", "width", "sag", "CD")] == [None, "mm", "mm", "N"]
    assert problem.placeholders({"thick": 7, "width": 12.345}) == {"thick": "07", "width": "12.3"}


def test_the_long_form_gives_the_same_problem(problem):
    again = Problem.from_dict(json.loads(json.dumps(problem.to_dict())))
    assert (again.tasks, again.outputs, again.space) == (problem.tasks, problem.outputs, problem.space)
    assert again.budget.converged == 0.01


def test_a_wildcard_must_match_a_file(problem, tmp_path):
    (tmp_path / "table.bin").touch()
    (tmp_path / "post.py").write_text("def read(folder): ...")
    with pytest.raises(ProblemError, match=r"static.files: there is no file '\*.inp'"):
        problem.check_tasks()
    (tmp_path / "a.inp").touch()
    problem.check_tasks()


def test_the_only_task_that_could_give_the_outputs_needs_no_list():
    problem = with_tasks(mesh={}, fine={"after": "mesh"}, coarse={"approximates": "fine"})
    assert [task.outputs for task in problem.tasks.values()] == [(), ("f",), ("f",)]


@pytest.mark.parametrize(
    ("tasks", "message"),
    [
        ({"a": {"after": "b"}, "b": {"after": "a"}}, "after: a -> b -> a is a cycle"),
        ({"a": {"approximates": "a"}}, "approximates: a -> a is a cycle"),
        ({"a": {}, "b": {"approximates": "c"}, "c": {"approximates": "b"}}, "b -> c -> b"),
        ({"mesh": {}, "a": {"after": "mehs"}}, "tasks.a.after: 'mehs' is no task. Did you mean 'mesh'"),
        ({"mesh": {}, "a": {"outputs": "f"}}, "tasks.mesh: outputs is missing"),
        ({"m": {}, "a": {"after": "m"}, "b": {"approximates": "m"}}, "gives no outputs"),
        ({"a": {}, "b": {"approximates": "a", "outputs": "g"}}, "the same outputs"),
        ({"a": {"outputs": "f"}, "b": {"approximates": "a", "after": "a"}}, "saves nothing"),
        ({"a": {"command": "x", "steps": ["y"]}}, "command and steps do not go together"),
        ({"a": {"function": "a:b", "stdin": "in"}}, "stdin is for a command"),
        ({"a": {"files": "x", "links": "x"}}, "both files and links"),
        ({"a": {"stdin": "../in"}}, "not within the trial's folder"),
        ({"a": {"read": {"f": {"file": "x"}}}}, "read.f: give one of pattern, column and key"),
        ({"a": {"read": {"f": {"pattern": "f = .*"}}}}, "tasks.a.read.f.pattern: .* has 0 groups"),
        ({"a": {"read": {"f": {"pattern": "("}}}}, "no regular expression"),
        ({"a": {"read": {"f": {"column": 0}}}}, "whole number from 1"),
        ({"a": {"slurm": {"partition": "a\n#SBATCH"}}}, "slurm: partition: .* one line"),
    ],
)
def test_tasks_that_make_no_sense_are_refused(tasks, message):
    with pytest.raises(ProblemError, match=message):
        with_tasks(**tasks)


def test_where_is_kept_as_written_and_needs_a_column(tmp_path):
    config = "parameters: {x: {low: 0, high: 1}}\nobjectives: {y: min}\ntasks: {t: {read: {y: RULE}}}\n"
    (path := tmp_path / "p.yaml").write_text(
        config.replace("RULE", "{column: u, where: {f: mag(U), 2: true}}")
    )
    problem = Problem.from_file(path)
    assert problem.tasks["t"].read["y"].where == {"f": "mag(U)", "2": "true"}
    assert Problem.from_dict(problem.to_dict(), base=tmp_path) == problem
    path.write_text(config.replace("RULE", "{key: u, where: {f: p}}"))
    with pytest.raises(ProblemError, match="read.y: where is for the rows of a table"):
        Problem.from_file(path)
