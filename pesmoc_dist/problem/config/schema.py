"""The config's keys and the form of each value. What ties one key to another is checked later."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    WrapValidator,
    model_validator,
)

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.config.fields import (
    Choice,
    Command,
    Duration,
    Evaluations,
    Inside,
    Name,
    Number,
    Parallel,
    Paths,
    Positive,
    Seed,
    Text,
    Truth,
    choice_list,
    command_list,
    environment,
    function_name,
    function_or,
    header_or_number,
    named,
    one_group,
    several,
    share,
    slurm_options,
    whole,
)
from pesmoc_dist.problem.errors import ProblemError, shown, suggestion

# Words that other tools use for our keys.
SYNONYMS = {
    "low": ["min", "lower", "minimum", "bounds", "range"],
    "high": ["max", "upper", "maximum"],
    "min": ["low", "lower", "minimum"],
    "max": ["high", "upper", "maximum"],
    "choices": ["values", "options", "categories"],
    "parameters": ["params", "variables", "inputs", "space"],
    "goal": ["direction", "sense"],
    "evaluations": ["trials", "iterations", "evals"],
    "parallel": ["workers"],
    "catalogue": ["catalog", "table"],
    "after": ["needs", "depends", "depends_on", "requires"],
    "pattern": ["regex", "regexp"],
    "env": ["environment"],
    "when": ["if", "condition"],
}


class Section(BaseModel):
    """A mapping with fixed keys. A key with an empty value counts as left out."""

    model_config = ConfigDict(defer_build=True)
    example: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> dict[str, Any]:
        given = cls.expand(given)
        if not isinstance(given, Mapping):
            raise ProblemError(f"{shown(given)} does not fit. Write keys and values, as in {cls.example}.")
        for key in given:
            if key not in cls.model_fields:
                raise ProblemError(f"the key {shown(key)} is not known. {cls._remedy(key)}")
        for key, field in cls.model_fields.items():
            if field.is_required() and given.get(key) is None:
                raise ProblemError(f"the key {key!r} is missing. Add it, as in {cls.example}.")
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def expand(cls, given: Any) -> Any:
        """The long form of a section that has a short one."""
        return given

    @classmethod
    def _remedy(cls, key: Any) -> str:
        if ":" in str(key):
            return "Put a space after the colon."
        if str(key).isdigit():
            return "Write numbers with a decimal point and no commas."
        meant = (known for known in cls.model_fields if key in SYNONYMS.get(known, []))
        return suggestion(next(meant, key), cls.model_fields)


AnySection = TypeVar("AnySection", bound=Section)


class ParameterSection(Section):
    example = "{low: 0, high: 1} or {choices: [a, b]}"
    low: Number | None = None
    high: Number | None = None
    log: Truth = False
    type: Annotated[str, PlainValidator(values.one_of("float", "int", integer="int"))] = "float"
    step: Positive | None = None
    choices: Annotated[list[Choice], several(limits.CHOICES), BeforeValidator(choice_list)] | None = None
    unit: Name | None = None
    format: Text | None = None
    was: Any = None
    when: Text | None = None
    catalogue: Text | None = None


GOALS = ("minimize", "maximize")
GOAL_SPELLINGS = {"minimise": "minimize", "maximise": "maximize", "min": "minimize", "max": "maximize"}
STRATEGIES = ("auto", "pesmoc", "ehvi", "random")
_goal = values.one_of(*GOALS, **GOAL_SPELLINGS)


class ObjectiveSection(Section):
    example = "{goal: maximize, reference: 20}, or just minimize or maximize"
    goal: Annotated[str, PlainValidator(_goal)]
    reference: Number | None = None
    unit: Name | None = None

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"goal": _goal(given)} if isinstance(given, str) else given


class ConstraintSection(Section):
    example = "{min: 0}, {max: 1} or both"
    min: Number | None = None
    max: Number | None = None
    unit: Name | None = None


class FormulaSection(Section):
    example = '"a * b" or {function: "cost.py:price"}'
    expression: Text | None = None
    function: Annotated[Any, PlainValidator(function_name)] = None

    @classmethod
    def expand(cls, given: Any) -> Any:
        if callable(given):
            return {"function": given}
        if isinstance(given, str) and ".py:" in given:
            raise ProblemError(f"this names a function. Write {{function: {shown(given)}}}.")
        return given if isinstance(given, Mapping) else {"expression": values.text(given)}

    @model_validator(mode="after")
    def _check_one(self) -> FormulaSection:
        if (self.expression is None) == (self.function is None):
            raise ProblemError(f"give an expression or a function, as in {self.example}.")
        return self


TAKES = ("last", "first", "min", "max", "absmax", "mean")


class ReadSection(Section):
    example = "{file: polar.txt, column: CL}"
    file: Inside | None = None
    pattern: Annotated[str, PlainValidator(one_group)] | None = None
    column: Annotated[Any, PlainValidator(header_or_number)] = None
    key: Name | None = None
    take: Annotated[str, PlainValidator(values.one_of(*TAKES))] = "last"


class TaskSection(Section):
    example = '{function: "sim.py:simulate"} or {command: [solver, input.txt]}'
    function: Annotated[Any, PlainValidator(function_name)] = None
    command: Command | None = None
    templates: Paths = []
    files: Paths = []
    outputs: Annotated[list[Name], several(limits.OBJECTIVES + limits.CONSTRAINTS)] | None = None
    cost: Positive | None = None
    timeout: Duration | None = None
    resources: Annotated[dict[str, Any], named(100, "{cpus: 4, memory: 8GB}")] = {}
    stdin: Inside | None = None
    steps: Annotated[list[Command], several(100), BeforeValidator(command_list)] = []
    env: Annotated[dict[str, Text], named(1_000, "{OMP_NUM_THREADS: 4}"), AfterValidator(environment)] = {}
    links: Paths = []
    keep: Annotated[list[Inside], several(1_000)] | None = None
    read: (
        Annotated[dict[str, ReadSection], named(1_000, "{CL: {column: CL}}"), WrapValidator(function_or)]
        | None
    ) = None
    after: Annotated[list[Name], several(100)] = []
    detach: Truth = False
    slurm: Annotated[Any, PlainValidator(slurm_options)] = None
    approximates: Name | None = None


class BudgetSection(Section):
    example = "{evaluations: 100}, {cost: 500} or {time: 8h}"
    evaluations: Evaluations | None = None
    cost: Positive | None = None
    time: Duration | None = None
    converged: Annotated[float, share("a share between 0 and 1, such as 0.01")] | None = None


class MethodSection(Section):
    example = "{samples: 10, confidence: 0.95}"
    samples: Annotated[int, whole(1, limits.SAMPLES)] | None = None
    pareto_points: Annotated[int, whole(1, limits.PARETO_POINTS)] | None = None
    confidence: Annotated[float, share("a probability between 0 and 1, such as 0.95")] | None = None
    actors: Annotated[int, whole(1, limits.SAMPLES)] | None = None


class TrackingSection(Section):
    example = '{uri: "sqlite:///mlflow.db", experiment: amplifiers}'
    uri: Text | None = None
    experiment: Name | None = None


class Config(Section):
    example = "{parameters: {x: {low: 0, high: 1}}, objectives: {mass: minimize}}"
    name: Name | None = None
    parameters: Annotated[dict[str, ParameterSection], named(limits.PARAMETERS, "{x: {low: 0, high: 1}}", 1)]
    require: Annotated[list[Text], several(limits.REQUIREMENTS)] = []
    formulas: Annotated[dict[str, FormulaSection], named(limits.FORMULAS, '{ratio: "a / b"}')] = {}
    objectives: Annotated[dict[str, ObjectiveSection], named(limits.OBJECTIVES, "{mass: minimize}", 1)]
    constraints: Annotated[dict[str, ConstraintSection], named(limits.CONSTRAINTS, "{stress: {max: 9}}")] = {}
    tasks: Annotated[
        dict[str, TaskSection], named(limits.OBJECTIVES + limits.CONSTRAINTS, "{sim: {function: ...}}")
    ] = {}
    start: Annotated[list[Any], several(limits.START_DESIGNS)] = []
    budget: BudgetSection | None = None
    parallel: Parallel = 1
    noise: Any = "learn"
    strategy: Annotated[str, PlainValidator(values.one_of(*STRATEGIES))] = "auto"
    seed: Seed = 0
    method: MethodSection | None = None
    tracking: TrackingSection | None = None

    @classmethod
    def expand(cls, given: Any) -> Any:
        """`$schema` is for editors."""
        return {key: given[key] for key in given if key != "$schema"} if isinstance(given, Mapping) else given


class Overrides(Section):
    example = "{parallel: 4}"
    parallel: Parallel | None = None
    evaluations: Evaluations | None = None
    seed: Seed | None = None


def validate(section: type[AnySection], given: Any) -> AnySection:
    """The section, read from plain data. Only the first fault is reported: others often follow from it."""
    try:
        return section.model_validate(given)
    except ValidationError as faults:
        fault = faults.errors(include_input=False)[0]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        reason = fault.get("ctx", {}).get("error", fault["msg"])
        raise ProblemError(f"{key[1:] or 'config'}: {reason}") from None
