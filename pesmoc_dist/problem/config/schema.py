"""The config's keys: the form and meaning of each. What ties one key to another is checked later."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from pesmoc_dist.problem import limits, values
from pesmoc_dist.problem.config import fields
from pesmoc_dist.problem.config.fields import Name, Number, Paths, Positive, Text, named, one_of, several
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
    "along": ["against", "versus", "x"],
    "retry": ["retries"],
    "pictures": ["images", "plots"],
    "cases": ["corners", "scenarios", "load_cases"],
    "scatter": ["tolerance"],
    "sd": ["std", "sigma"],
}
GOALS = ("minimize", "maximize")
GOAL_SPELLINGS = {"minimise": "minimize", "maximise": "maximize", "min": "minimize", "max": "maximize"}
STRATEGIES = ("auto", "pesmoc", "ehvi", "random")
UNIT = "A label for tables and plots. Nothing is converted."
FORMAT = "How it is written into templates and arguments, such as .3f, 8.3f or 02d."
WHERE = "Only the rows that have these values in other columns, as in {field: p}."
LINES = "The lines that each row of the table takes. Needed only where the file does not show it."
TABLE = "In a file that holds several tables: first, last, or a number from 1."
Lines = Annotated[int, fields.whole(1, limits.RECORD_LINES)]
Titles = Annotated[dict[str, Text], named(limits.TABLE_COLUMNS, "{mass: weight}")]
MOST_OUTPUTS = limits.OBJECTIVES + limits.CONSTRAINTS


def means(description: str, default: Any = None) -> Any:
    """A key, with what editors say of it. A default of `...` marks one that must be given."""
    return Field(default, description=description)


class Section(BaseModel):
    """A mapping with fixed keys. A key with an empty value counts as left out."""

    model_config = ConfigDict(defer_build=True)
    example: ClassVar[str]
    short: ClassVar[str | None] = None  # the key whose value may stand for the whole section
    enough: ClassVar[list[list[str]]] = []  # for editors: the sets of keys, of which it needs one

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
    enough = [["low", "high"], ["choices"], ["catalogue"]]
    low: Number | None = means("The least value.")
    high: Number | None = means("The greatest value.")
    log: fields.Truth = means("Give each decade the same weight. It needs low above 0.", False)
    type: Annotated[str, one_of("float", "int", integer="int")] = means("int for whole numbers.", "float")
    step: Positive | None = means("Allow only low + k * step.")
    choices: fields.Choices | None = means("Values that have no order, in place of low and high.")
    unit: Name | None = means(UNIT)
    format: fields.Formats = means(f"{FORMAT} A catalogue may have one for each column.")
    was: fields.Value = means("The value that it had in trials from before it was added.")
    when: Text | None = means("A condition on other parameters. Where it does not hold, this one is absent.")
    catalogue: Text | None = means(
        "A table of parts, of which one row is chosen. Its first column names the rows."
    )
    scatter: fields.Scatter = means("As built: normal with this sd, such as 3% or 0.05; or {within: 0.1}.")


class UncertainSection(Section):
    example = "{mean: 6000, sd: 300} or {low: 200, high: 215}"
    enough = [["mean", "sd"], ["low", "high"]]
    mean: Number | None = means("Of a normal input.")
    sd: fields.Size = means("Its standard deviation, such as 300 or 5%.")
    low: Number | None = means("The least value of a uniform input.")
    high: Number | None = means("Its greatest value.")
    unit: Name | None = means(UNIT)
    format: Text | None = means(FORMAT)
    was: Number | None = means("The value that it had in trials from before it was added.")


class ObjectiveSection(Section):
    example = "{goal: maximize, reference: 20}, or just minimize or maximize"
    short = "goal"
    goal: Annotated[str, one_of(*GOALS, **GOAL_SPELLINGS)] = means("Whether less or more is better.", ...)
    reference: Number | None = means("The worst value that is still of interest.")
    unit: Name | None = means(UNIT)
    over: Name | None = means("How the cases count: mean (the default, by weight), worst, or a case's name.")

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"goal": values.one_of(*GOALS, **GOAL_SPELLINGS)(given)} if isinstance(given, str) else given


class ConstraintSection(Section):
    example = "{min: 0}, {max: 1} or both"
    enough = [["min"], ["max"]]
    min: Number | None = means("The least feasible value.")
    max: Number | None = means("The greatest feasible value.")
    unit: Name | None = means(UNIT)
    over: Name | None = means("Where it must hold: worst (the default, so in every case), mean, or a case.")


class FormulaSection(Section):
    example = '"a * b", {formula: "a * b", format: 8.3f} or {function: "cost.py:price"}'
    short = "formula"
    formula: Text | None = means("Arithmetic on parameters, outputs and other formulas.")
    expression: Text | None = means("Another name for formula.")
    function: fields.Function = means("A quick function that takes the parameters and returns a number.")
    format: Text | None = means(FORMAT)
    hidden: fields.Truth = means("Keep it out of printed tables and plots.", False)

    @classmethod
    def expand(cls, given: Any) -> Any:
        if callable(given):
            return {"function": given}
        if isinstance(given, str) and ".py:" in given:
            raise ProblemError(f"this names a function. Write {{function: {shown(given)}}}.")
        return given if isinstance(given, Mapping) else {"formula": values.text(given)}

    @model_validator(mode="after")
    def _check_one(self) -> FormulaSection:
        if sum(way is not None for way in (self.formula, self.expression, self.function)) != 1:
            raise ProblemError(f"give an expression or a function, as in {self.example}.")
        return self

    @property
    def text(self) -> str | None:
        return self.expression if self.formula is None else self.formula


class ReadSection(Section):
    example = "{file: polar.txt, column: CL}"
    file: fields.Inside | None = means(
        "A file of the trial's folder; with wildcards, the last match. By default, what the command printed."
    )
    pattern: fields.Pattern | None = means("A regular expression with one group, around the number.")
    column: fields.Column = means("A column of a table: its header, or its number from 1.")
    key: Name | None = means("A path into a JSON file, such as a.b.")
    take: Annotated[str, one_of("last", "first", "min", "max", "absmax", "mean")] = means(
        "Which of several values counts. By default, the last.", "last"
    )
    where: fields.Cells = means(WHERE)
    lines: Lines | None = means(LINES)
    last: Annotated[int, fields.whole(1, limits.LAST_VALUES)] | None = means(
        "Only so many values count, from the end."
    )
    table: fields.Table = means(TABLE)
    along: fields.Column = means("Another column, against which the values make a curve.")


class CurveSection(Section):
    example = "{file: measured.csv, column: p, along: x}"
    file: Text = means("A table of text, by its path from the config.", ...)
    column: fields.Column = means("The column of values: its header, or its number from 1.", ...)
    along: fields.Column = means("The column that they are set against.", ...)
    where: fields.Cells = means(WHERE)
    lines: Lines | None = means(LINES)
    table: fields.Table = means(TABLE)


class RuleSection(Section):
    example = '"residual < 1e-4" or {prints: "solution converged"}'
    short = "rule"
    rule: Text | None = means("A comparison of what the task reads.")
    prints: Name | None = means("Text that the trial prints, letter for letter.")
    file: fields.Inside | None = means("Where that text is sought. By default, in all that was printed.")

    @classmethod
    def expand(cls, given: Any) -> Any:
        return {"rule": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check_one(self) -> RuleSection:
        if (self.rule is None) == (self.prints is None) or self.rule is not None and self.file:
            raise ProblemError(f"give a comparison or a text, as in {self.example}.")
        return self


Reads = Annotated[dict[str, ReadSection], named(1_000, "{CL: {column: CL}}"), fields.OR_FUNCTION]
TrialRules = Annotated[list[RuleSection], several(limits.TRIAL_RULES)]


class TaskSection(Section):
    example = '{function: "sim.py:simulate"} or {command: [solver, input.txt]}'
    function: fields.Function = means(
        "file.py:name or module:name. It takes the parameters and returns the outputs."
    )
    command: fields.Command | None = means(
        'A program and its arguments, run without a shell. "{width}" becomes the value.'
    )
    templates: Paths = means(
        "Files or folders that are copied with each {name} filled in. Wildcards work.", []
    )
    files: Paths = means("Files or folders that are copied as they are. Wildcards work.", [])
    outputs: Annotated[list[Name], several(MOST_OUTPUTS)] | None = means(
        "The outputs that it gives. A sole task needs no list."
    )
    cost: Positive | None = means(
        "In any unit, for every task or for none. By default, the measured seconds."
    )
    timeout: fields.Duration | None = means("How long a trial may run.")
    resources: fields.Resources = means("What Ray reserves: cpus, gpus, memory or a custom resource.", {})
    stdin: fields.Inside | None = means("A file of the trial's folder, which is fed to the command.")
    steps: fields.Steps = means("Several commands, run in turn in one folder.", [])
    env: fields.Variables = means("Environment variables for the trial.", {})
    links: Paths = means("Large files that are linked, not copied.", [])
    keep: Annotated[list[fields.Inside], several(1_000)] | None = means(
        "What a successful trial keeps beside its logs. By default, everything."
    )
    read: Reads | None = means("Where each output is found, or a function that reads them all.")
    after: Annotated[list[Name], several(100)] = means(
        "Tasks that must have run on the design. This one starts with their files.", []
    )
    detach: fields.Truth = means("Let a trial go on if the coordinator dies. The next run adopts it.", False)
    slurm: fields.Slurm = means("Run each trial as a batch job, with these options of sbatch.")
    approximates: Name | None = means("A task whose outputs this one gives more cheaply and less truly.")
    constants: fields.Constants = means(
        "This task's own values, for templates, arguments and a function.", {}
    )
    valid_if: TrialRules = means("What must hold at the end, or the trial fails and no output is used.", [])
    abort_if: TrialRules = means("What ends a running trial as failed, as soon as it holds.", [])
    retry: Annotated[list[fields.Constants], several(limits.RETRIES)] = means(
        "After a failure, the same trial again: for each further attempt, the constants that differ.", []
    )
    pictures: Annotated[list[fields.Inside], several(100)] = means(
        "Images in the trial's folder, for the design's card in the report. Wildcards work.", []
    )
    per_case: fields.Truth = means("false if one trial of a design is good for all its cases.", True)
    seed: fields.SeedName | None = means("For a random simulator: the name of each trial's own whole number.")


class BudgetSection(Section):
    example = "{evaluations: 100}, {cost: 500} or {time: 8h}"
    evaluations: fields.Evaluations | None = means("The number of trials.")
    cost: Positive | None = means("The total of the trials' costs.")
    time: fields.Duration | None = means("The time on the clock.")
    converged: Annotated[float, fields.share("a share between 0 and 1, such as 0.01")] | None = means(
        "End once the hypervolume still to be found is under this share."
    )


class MethodSection(Section):
    example = "{samples: 10, confidence: 0.95}"
    samples: fields.Samples | None = means("Hyperparameter samples, each with a sample of the Pareto set.")
    pareto_points: Annotated[int, fields.whole(1, limits.PARETO_POINTS)] | None = means(
        "The points kept of each sample of the Pareto set."
    )
    confidence: Annotated[float, fields.share("a probability between 0 and 1, such as 0.95")] | None = means(
        "The probability of feasibility that a recommended design must reach."
    )
    actors: fields.Samples | None = means("Ray actors that share the samples.")


class TrackingSection(Section):
    example = '{uri: "sqlite:///mlflow.db", experiment: amplifiers}'
    uri: Text | None = means("MLflow's tracking URI.")
    experiment: Name | None = means("MLflow's experiment.")


class RelatedSection(Section):
    example = "runs/last_month, or {path: old.csv, columns: {mass: weight}}"
    short = "path"
    path: Text = means("A run's folder or a table, by its path from the config.", ...)
    columns: Titles = means("By this problem's names, what they are called there.", {})
    ignore: Annotated[list[Text], several(limits.TABLE_COLUMNS)] = means("Its names to leave out.", [])
    sheet: Text | None = means("The worksheet to read.")

    @classmethod
    def expand(cls, given: Any) -> Any:
        given = given if isinstance(given, Mapping) else {"path": given}
        return {key: str(value) if isinstance(value, PurePath) else value for key, value in given.items()}


Parameters = Annotated[dict[str, ParameterSection], named(limits.PARAMETERS, "{x: {low: 0, high: 1}}", 1)]
Inputs = Annotated[dict[str, UncertainSection], named(limits.DEVIATING, "{load: {mean: 6000, sd: 300}}")]
Rules = Annotated[list[Text], several(limits.REQUIREMENTS)]
Formulas = Annotated[dict[str, FormulaSection], named(limits.FORMULAS, '{ratio: "a / b"}')]
Targets = Annotated[dict[str, CurveSection], named(limits.CURVES, f"{{target: {CurveSection.example}}}")]
Objectives = Annotated[dict[str, ObjectiveSection], named(limits.OBJECTIVES, "{mass: minimize}", 1)]
Constraints = Annotated[dict[str, ConstraintSection], named(limits.CONSTRAINTS, "{stress: {max: 9}}")]
Tasks = Annotated[dict[str, TaskSection], named(MOST_OUTPUTS, "{sim: {function: ...}}")]
Designs = Annotated[list[fields.Design], several(limits.START_DESIGNS)]
Studies = Annotated[list[RelatedSection], several(limits.RELATED)]
Strategy = Annotated[str, one_of(*STRATEGIES)]


class Config(Section):
    example = "{parameters: {x: {low: 0, high: 1}}, objectives: {mass: minimize}}"
    name: Name | None = means("Names the MLflow run and the folder runs/<name>.")
    parameters: Parameters = means("What may vary.", ...)
    require: Rules = means("Rules on the parameters that no proposal breaks, such as a + b <= 1.", [])
    cases: fields.Cases = means("Load cases: lists whose combinations they are, a list, or a table's file.")
    uncertain: Inputs = means("Inputs that nobody chooses.", {})
    reliability: Annotated[float, fields.share("a share between 0 and 1, such as 0.99")] | None = means(
        "The share of built parts that must meet every limit, in every case. By default, 0.99."
    )
    formulas: Formulas = means("Quantities that are computed from parameters and outputs.", {})
    curves: Targets = means("Curves from files, such as a measurement to match, for use in formulas.", {})
    objectives: Objectives = means("Outputs, formulas or parameters to trade off.", ...)
    constraints: Constraints = means("Outputs, formulas or parameters to keep within min, max or both.", {})
    tasks: Tasks = means("The simulations.", {})
    start: Designs = means("Designs to simulate first.", [])
    related: Studies = means("Runs or tables of a similar problem, which inform the models.", [])
    budget: BudgetSection | None = means("When to stop. The first limit that is reached ends the run.")
    parallel: fields.Parallel = means("Trials at a time.", 1)
    noise: fields.Noise = means("learn, none or a standard deviation; for all outputs or by name.", "learn")
    stand_ins: fields.StandIns = means("By output, the readings that mean no result; [] for none.", {})
    strategy: Strategy = means("How designs are chosen. auto suits most problems.", "auto")
    seed: fields.Seed = means("Of every random choice.", 0)
    method: MethodSection | None = means("The search's effort.")
    tracking: TrackingSection | None = means("Where MLflow logs.")

    @classmethod
    def expand(cls, given: Any) -> Any:
        """`$schema` is for editors."""
        return {key: given[key] for key in given if key != "$schema"} if isinstance(given, Mapping) else given


class Overrides(Section):
    example = "{parallel: 4}"
    parallel: fields.Parallel | None = None
    evaluations: fields.Evaluations | None = None
    seed: fields.Seed | None = None


def validate(section: type[AnySection], given: Any) -> AnySection:
    """The section, read from plain data. Only the first fault is reported: others often follow from it."""
    try:
        return section.model_validate(given)
    except ValidationError as faults:
        fault = faults.errors(include_input=False)[0]
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        reason = fault.get("ctx", {}).get("error", fault["msg"])
        raise ProblemError(f"{key[1:] or 'config'}: {reason}") from None
