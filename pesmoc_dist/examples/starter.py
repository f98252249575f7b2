"""The first problem of a new user, to run as it is and then to edit.

It is a config and its function, or a config worked out from the command that runs the user's own program.
"""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.config.fields import command_words
from pesmoc_dist.problem.config.json_schema import schema_text
from pesmoc_dist.problem.errors import ProblemError, about, shown

CONFIG, FUNCTION = "problem.yaml", "simulation.py"
SCHEMA = "problem.schema.json"  # the config's first line points editors to it
PLACEHOLDER = re.compile(r"(?<!\$)\{([^\W\d_]\w*)\}")
LARGEST_TEMPLATE = 2**24  # bytes; a larger file is not searched for placeholders
SCRIPTS = {".py", ".sh", ".pl", ".rb", ".js", ".jl", ".r", ".m", ".tcl"}  # their braces are their own


def write_starter(folder: Path, *, command: str | None = None) -> list[Path]:
    """Write a config into the folder, with a function or for this command. Nothing is ever overwritten.

    Returns the files that are the user's to edit, the config first.
    """
    if command is None:
        texts = {folder / name: _packaged(name, folder) for name in (CONFIG, FUNCTION)}
    else:
        texts = {folder / CONFIG: _fill_in(_packaged("command.yaml", folder), command, folder)}
    for target in texts:
        if os.path.lexists(target):
            raise ProblemError(f"{target} exists already. Choose another folder, or move that file away.")
    schema = {} if os.path.lexists(folder / SCHEMA) else {folder / SCHEMA: schema_text()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, text in (texts | schema).items():
            with target.open("x", encoding="utf-8", errors="surrogateescape") as file:
                file.write(text)
    except OSError as error:
        raise ProblemError(
            f"{folder} cannot be written to ({error.strerror}). Choose another folder."
        ) from None
    return list(texts)


def _packaged(name: str, folder: Path) -> str:
    text = (files(__package__) / "starter_files" / name).read_text(encoding="utf-8")
    return text.replace('name: "problem"', f"name: {_name(folder)}")


def _name(folder: Path) -> str:
    """The folder's name, as YAML. Were all starters called problem, one would resume another's run."""
    plain = re.sub(r"[^\w.-]+", "_", folder.resolve().name)[: limits.NAME_LENGTH]
    return json.dumps(plain or "problem", ensure_ascii=False)


@dataclass
class CommandTask:
    command: list[str] = field(default_factory=list)
    stdin: str | None = None
    templates: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)

    def add(self, word: str, folder: Path) -> str:
        """Take note of one argument, and return it as the trial's folder needs it."""
        self.parameters += PLACEHOLDER.findall(word)
        if not os.path.isfile(word):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            return word
        found, path = _placeholders(Path(word)), _relative(word, folder)
        if Path(word).is_absolute() and not found:
            return word
        self.parameters += found
        (self.templates if found else self.files).append(path)
        return Path(path).name if path.startswith("..") else path


def _fill_in(template: str, line: str, folder: Path) -> str:
    """The text of a config in `folder`. Its task runs the `line`, as typed in the current folder."""
    task = _task(line, folder)
    keys = {"command": task.command, "stdin": task.stdin}
    keys |= {"templates": list(dict.fromkeys(task.templates)), "files": list(dict.fromkeys(task.files))}
    entries = [
        f"    {key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items() if value
    ]
    ranges = [f"  {name}: {{low: 0, high: 1}}\n" for name in dict.fromkeys(task.parameters)]
    hint = "  x: {low: 0, high: 1}  # write {x} where its value belongs, in an argument or a template\n"
    return template.replace("  # PARAMETERS\n", "".join(ranges) or hint).replace(
        "    # TASK\n", "".join(entries)
    )


def _task(line: str, folder: Path) -> CommandTask:
    task, fed = CommandTask(), re.fullmatch(r"(.+?)\s+<\s*([^\s<>|&;]+)\s*", line)
    with about("--command"):
        program, *arguments = command_words(fed[1] if fed else line)
        if fed and not Path(source := fed[2].strip("'\"")).is_file():
            raise ProblemError(f"there is no file {shown(source)} to feed to the program. Check its path.")
    if os.sep in program and not Path(program).is_absolute():
        program = path if os.sep in (path := _relative(program, folder)) else f"./{path}"
    task.command = [program, *(task.add(word, folder) for word in arguments)]
    task.stdin = task.add(os.path.relpath(source), folder) if fed else None
    return task


def _relative(path: str, folder: Path) -> str:
    """Links to files stay as they are: a virtual environment's Python is one."""
    return os.path.relpath(Path(path).parent.resolve() / Path(path).name, folder.resolve())


def _placeholders(path: Path) -> list[str]:
    if path.suffix.lower() in SCRIPTS or path.stat().st_size > LARGEST_TEMPLATE:
        return []
    data = path.read_bytes()
    return [] if b"\0" in data else PLACEHOLDER.findall(data.decode(errors="replace"))
