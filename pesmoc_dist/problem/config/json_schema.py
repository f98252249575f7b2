"""The config's JSON Schema, with which editors complete, explain and check it.

It describes single keys. What ties one key to another is checked only when the config is read.
"""

from __future__ import annotations

import json
from typing import Any

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.config.schema import GOAL_SPELLINGS, GOALS, STRATEGIES, TAKES

Schema = dict[str, Any]

# Readers of YAML 1.1 take 1e-3 for text, so a number may come as text.
NUMBER: Schema = {"type": ["number", "string"], "pattern": r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"}
POSITIVE = NUMBER | {"exclusiveMinimum": 0}
SHARE = POSITIVE | {"exclusiveMaximum": 1}
SCALAR: Schema = {"type": ["string", "number", "boolean"]}
TEXT: Schema = {"type": ["string", "number"]}
TRUTH: Schema = {"enum": [True, False, "yes", "no", "on", "off"]}
DURATION: Schema = {"type": ["number", "string"], "exclusiveMinimum": 0, "examples": ["30s", "10m", "8h"]}
FUNCTION: Schema = {"type": "string", "pattern": r"\S.*:.*\S", "examples": ["simulation.py:simulate"]}
COMMAND: Schema = {"type": ["array", "string"], "items": SCALAR, "minItems": 1}
GOAL: Schema = {"enum": [*GOALS, *GOAL_SPELLINGS]}
NOISE: Schema = {"anyOf": [{"enum": ["learn", "none", False]}, NUMBER | {"minimum": 0}]}
UNIT = (TEXT, "A label for tables and plots. Nothing is converted.")


def _whole(low: int, high: int) -> Schema:
    return NUMBER | {"type": ["integer", "string"], "minimum": low, "maximum": high}


def _either(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def _several(item: Schema) -> Schema:
    return _either({"type": "array", "items": item}, item)


def _named(entry: Schema, least: int = 0) -> Schema:
    return {"type": "object", "additionalProperties": entry, "minProperties": least}


def _section(*required: str, **keys: tuple[Schema, str]) -> Schema:
    """An empty value counts as left out, so each key that may be left out may also be null."""
    properties = {
        key: {"description": description} | (form if key in required else _either(form, {"type": "null"}))
        for key, (form, description) in keys.items()
    }
    return {
        "type": "object",
        "properties": properties,
        "required": [*required],
        "additionalProperties": False,
    }


PARAMETER = _section(
    low=(NUMBER, "The least value."),
    high=(NUMBER, "The greatest value."),
    log=(TRUTH, "Give each decade the same weight. It needs low above 0."),
    type=({"enum": ["float", "int", "integer"]}, "int for whole numbers."),
    step=(POSITIVE, "Allow only low + k * step."),
    choices=(
        {"type": "array", "items": SCALAR, "minItems": 1, "maxItems": limits.CHOICES},
        "Values that have no order, in place of low and high.",
    ),
    catalogue=(TEXT, "A table of parts, of which one row is chosen. Its first column names the rows."),
    when=(TEXT, "A condition on other parameters. Where it does not hold, this one is absent."),
    was=(SCALAR, "The value that it had in trials from before it was added."),
    format=(TEXT, "How it is written into templates and arguments, such as .3f or 02d."),
    unit=UNIT,
) | _either({"required": ["low", "high"]}, {"required": ["choices"]}, {"required": ["catalogue"]})

FORMULA = _section(
    expression=(TEXT, "Arithmetic on parameters, outputs and other formulas."),
    function=(FUNCTION, "A quick function that takes the parameters and returns a number."),
)
OBJECTIVE = _section(
    "goal",
    goal=(GOAL, "Whether less or more is better."),
    reference=(NUMBER, "The worst value that is still of interest."),
    unit=UNIT,
)
CONSTRAINT = _section(
    min=(NUMBER, "The least feasible value."), max=(NUMBER, "The greatest feasible value."), unit=UNIT
) | _either({"required": ["min"]}, {"required": ["max"]})

READ = _section(
    file=(TEXT, "A file of the trial's folder. By default, what the command printed."),
    pattern=(TEXT, "A regular expression with one group, around the number."),
    column=(TEXT, "A column of a table: its header, or its number from 1."),
    key=(TEXT, "A path into a JSON file, such as a.b."),
    take=({"enum": [*TAKES]}, "Which of several values counts. By default, the last."),
)
TASK = _section(
    function=(FUNCTION, "file.py:name or module:name. It takes the parameters and returns the outputs."),
    command=(COMMAND, 'A program and its arguments, run without a shell. "{width}" becomes the value.'),
    steps=({"type": "array", "items": COMMAND}, "Several commands, run in turn in one folder."),
    stdin=(TEXT, "A file of the trial's folder, which is fed to the command."),
    env=(_named(SCALAR), "Environment variables for the trial."),
    templates=(_several(TEXT), "Files that are copied to the trial's folder with each {name} filled in."),
    files=(_several(TEXT), "Files or folders that are copied as they are. Wildcards work."),
    links=(_several(TEXT), "Large files that are linked, not copied."),
    keep=(_several(TEXT), "What a successful trial keeps beside its logs. By default, everything."),
    outputs=(_several(TEXT), "The outputs that it gives. A sole task needs no list."),
    read=(_either(_named(READ), FUNCTION), "Where each output is found, or a function that reads them all."),
    after=(_several(TEXT), "Tasks that must have run on the design. This one starts with their files."),
    approximates=(TEXT, "A task whose outputs this one gives more cheaply and less truly."),
    cost=(POSITIVE, "In any unit, for every task or for none. By default, the measured seconds."),
    timeout=(DURATION, "How long a trial may run."),
    resources=(_named(TEXT), "What Ray reserves: cpus, gpus, memory or a custom resource."),
    detach=(TRUTH, "Let a trial go on if the coordinator dies. The next run adopts it."),
    slurm=({"type": ["object", "boolean"]}, "Run each trial as a batch job, with these options of sbatch."),
)
BUDGET = _section(
    evaluations=(_whole(1, limits.EVALUATIONS), "The number of trials."),
    cost=(POSITIVE, "The total of the trials' costs."),
    time=(DURATION, "The time on the clock."),
    converged=(SHARE, "End once the hypervolume still to be found is under this share."),
)
METHOD = _section(
    samples=(_whole(1, limits.SAMPLES), "Hyperparameter samples, each with a sample of the Pareto set."),
    pareto_points=(_whole(1, limits.PARETO_POINTS), "The points kept of each sample of the Pareto set."),
    confidence=(SHARE, "The probability of feasibility that a recommended design must reach."),
    actors=(_whole(1, limits.SAMPLES), "Ray actors that share the samples."),
)
TRACKING = _section(uri=(TEXT, "MLflow's tracking URI."), experiment=(TEXT, "MLflow's experiment."))

CONFIG = _section(
    "parameters",
    "objectives",
    name=(TEXT, "Names the MLflow run and the folder runs/<name>."),
    parameters=(_named(PARAMETER, 1), "What may vary."),
    require=(_several(TEXT), "Rules on the parameters that no proposal breaks, such as a + b <= 1."),
    formulas=(_named(_either(TEXT, FORMULA)), "Quantities that are computed from parameters and outputs."),
    objectives=(_named(_either(GOAL, OBJECTIVE), 1), "Outputs, formulas or parameters to trade off."),
    constraints=(_named(CONSTRAINT), "Outputs, formulas or parameters to keep within min, max or both."),
    tasks=(_named(TASK), "The simulations."),
    start=(_several({"type": "object"}), "Designs to simulate first."),
    budget=(BUDGET, "When to stop. The first limit that is reached ends the run."),
    parallel=(_whole(1, limits.PARALLEL), "Trials at a time."),
    noise=(_either(NOISE, _named(NOISE)), "learn, none or a standard deviation; for all outputs or by name."),
    strategy=({"enum": [*STRATEGIES]}, "How designs are chosen. auto suits most problems."),
    seed=(_whole(0, 2**63 - 1), "Of every random choice."),
    method=(METHOD, "The search's effort."),
    tracking=(TRACKING, "Where MLflow logs."),
    **{"$schema": (TEXT, "For editors: where this schema is.")},
)


def schema_text() -> str:
    header = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A pesmoc-dist problem"}
    return json.dumps(header | CONFIG, indent=2) + "\n"
