"""What a trial starts with: putting it into the folder, and telling it from what the trial then writes."""

from __future__ import annotations

import fnmatch
import glob
import hashlib
import json
import os
import shutil
from collections.abc import Collection, Container, Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from pesmoc_dist.evaluate import sources
from pesmoc_dist.evaluate.messages import PARAMS, RECORDS, RESULTS, STDERR, STDOUT, TaskSpec, TrialRequest
from pesmoc_dist.evaluate.placeholders import fields, fill, is_tex
from pesmoc_dist.evaluate.wildcards import matching_files
from pesmoc_dist.problem import formats, limits
from pesmoc_dist.problem.records import Prints

INPUTS, HANDED_ON = f"{RECORDS}/inputs.json", f"{RECORDS}/handed-on.json"
# Inputs are dated this far back, so that a write shows even where the file system's clock is coarse.
BACKDATED_NS = 4 * 10**9

# An unfilled template is copied like a file, but is handed on like a template.
Kind = Literal["file", "link", "template", "unfilled"]


@dataclass(frozen=True)
class Stamp:
    """An input as it was when the trial began. Only files that outputs are read from have a `digest`."""

    kind: Kind
    size: int
    modified: int
    digest: str | None = None


def place_inputs(spec: TaskSpec, request: TrialRequest, folder: Path) -> None:
    """Put the design, the templates, the files, the links and what upstream trials made into `folder`."""
    (folder / PARAMS).write_text(json.dumps(request.arguments, indent=2) + "\n")
    plan, inside = _plan(spec, request), folder.resolve()
    read_from, stamps = _files_read(spec, request, plan), {}
    for name, (kind, source) in plan.items():
        target = folder / name
        if not target.parent.resolve().is_relative_to(inside):
            raise OSError(f"{name} lies in a link that an earlier task made, and would be written elsewhere")
        if kind == "link" and name in read_from:  # the trial is meant to write it, but not to the original
            kind = "file"
        target.parent.mkdir(parents=True, exist_ok=True)
        _place(kind, source, target, request)
        if kind != "link" and not target.is_symlink():
            status = target.stat()
            os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns - BACKDATED_NS))
        status = target.lstat()
        digest = _digest(target, status.st_size) if name in read_from and target.is_file() else None
        stamps[name] = asdict(Stamp(kind, status.st_size, status.st_mtime_ns, digest))
    (folder / INPUTS).write_text(json.dumps(stamps))


def _plan(spec: TaskSpec, request: TrialRequest) -> dict[str, tuple[Kind, Path]]:
    """The source of each input. A stale mesh beside the config must not hide the one made for this design."""
    files = {
        str(name / path.relative_to(source)): path
        for name, source in spec.files.items()
        for path in sources.walk(source)
    }
    made = {name: upstream / name for upstream in request.upstream for name in handed_on(upstream)}
    links = _links(spec.links, [*made, *spec.templates])
    layers: list[tuple[Kind, dict[str, Path]]] = [
        ("file", {name: path for name, path in files.items() if not _lies_in(name, links)}),
        ("link", links),
        ("unfilled", spec.templates),
        ("file", made),
        ("template", {name: path for name, path in spec.templates.items() if name not in spec.unfilled}),
    ]
    plan = {name: (kind, path) for kind, layer in layers for name, path in layer.items()}
    return {name: entry for name, entry in plan.items() if name not in (STDOUT, STDERR)}


def _links(listed: dict[str, Path], others: Iterable[str]) -> dict[str, Path]:
    """A folder that other inputs go into is linked file by file, so that they do not land in the original."""
    shared = {str(folder) for name in others for folder in Path(name).parents}
    links = {
        str(name / path.relative_to(source)): path
        for name, source in listed.items()
        for path in (sources.walk(source) if name in shared else [source])
    }
    return {name: path for name, path in links.items() if not _lies_in(name, links)}


def _lies_in(name: str, folders: Container[str]) -> bool:
    return any(str(folder) in folders for folder in Path(name).parents)


def _place(kind: Kind, source: Path, target: Path, request: TrialRequest) -> None:
    if kind == "link":
        target.symlink_to(source.resolve(strict=True))
    elif kind == "template":
        # As bytes, so that a template keeps its line endings and whatever code page it was saved in.
        text = source.read_bytes().decode(errors="surrogateescape")
        fitted = _fitted(text, target.name, request)
        filled = fill(text, request.texts, tex=is_tex(target.name), in_fields=fitted)
        target.write_bytes(filled.encode(errors="surrogateescape"))
        shutil.copymode(source, target)
    elif source.is_dir() and not source.is_symlink():
        target.mkdir(exist_ok=True)
    elif source.is_symlink() and any(map(source.is_relative_to, request.upstream)):
        target.symlink_to(source.readlink())
    else:
        shutil.copy2(source, target)


def _fitted(template: str, place: str, request: TrialRequest) -> dict[str, str]:
    """The texts for fields. Overflows are refused earlier, except at a narrow peak or out of bounds."""
    for name, width, text in request.fields:
        if len(text) > width and fields(template, name):
            raise ValueError(f"{place}: {formats.overflow(name, text, width)}. {formats.WIDEN}")
    return {name: text for name, _, text in request.fields}


def wildcard(file: str, request: TrialRequest) -> str:
    """A rule's `file` for this trial. What is filled in is no wildcard."""
    return os.path.normpath(fill(file, {name: glob.escape(text) for name, text in request.texts.items()}))


def _files_read(spec: TaskSpec, request: TrialRequest, inputs: Collection[str]) -> set[str]:
    files = [*(rule.file for rule in spec.rules.values()), *spec.pictures]
    files += [rule.file for rule in (*spec.valid_if, *spec.abort_if) if isinstance(rule, Prints)]
    names = {RESULTS, *(os.path.normpath(fill(file, request.texts)) for file in files if file)}
    wildcards = {
        wildcard(file, request).replace("**/", "*") for file in files if file and glob.has_magic(file)
    }
    return names.union(*(fnmatch.filter(inputs, each) for each in wildcards))


def _digest(path: Path, size: int) -> str:
    """Of a file's first `size` bytes."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while size > 0 and (block := file.read(min(size, 2**20))):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()


class Inputs:
    """What a prepared folder held before its trial ran."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            stamps = json.loads((folder / INPUTS).read_bytes())
        except FileNotFoundError:
            stamps = {}
        self.stamps = {name: Stamp(**stamp) for name, stamp in stamps.items()}

    def untouched(self, name: str) -> bool:
        """Whether this file is an input, or lies in a linked one, and the trial has not written to it."""
        path = Path(os.path.normpath(name))
        if any((above := self.stamps.get(str(folder))) and above.kind == "link" for folder in path.parents):
            return True
        if (stamp := self.stamps.get(str(path))) is None or not os.path.lexists(self.folder / path):
            return False
        status = (self.folder / path).lstat()
        return (status.st_size, status.st_mtime_ns) == (stamp.size, stamp.modified)

    def own_matches(self, pattern: str) -> list[str]:
        """The files that a wildcard stands for and that the trial has written to, in natural order."""
        return [name for name in matching_files(pattern, self.folder) if not self.untouched(name)]

    def pictures(self, patterns: Collection[str]) -> list[str]:
        """The trial's own. Of too many, such as the frames of a film, the last."""
        most = max(limits.PICTURES // (len(patterns) or 1), 1)
        own = ([n for n in matching_files(each, self.folder) if not self._is_copy(n)] for each in patterns)
        return list(dict.fromkeys(name for names in own for name in names[-most:]))

    def _is_copy(self, name: str) -> bool:
        """By its content too, since a folder that came back from another node has other dates."""
        stamp, path = self.stamps.get(name), self.folder / name
        if stamp is not None and stamp.kind == "template":
            return False
        return self.untouched(name) or bool(stamp and _digest(path, path.stat().st_size) == stamp.digest)

    def written_from(self, name: str) -> int:
        """The offset at which the trial's own part of a file begins: 0, unless it appended to an input."""
        stamp, path = self.stamps.get(os.path.normpath(name)), self.folder / name
        appended = stamp and path.stat().st_size > stamp.size and _digest(path, stamp.size) == stamp.digest
        return stamp.size if stamp and appended else 0

    def written(self) -> list[str]:
        """The files that the trial wrote."""
        return [name for name in contents(self.folder) if not self.untouched(name)]

    def made(self) -> list[str]:
        """The files that the trial wrote, and its filled templates."""
        templates = {name for name, stamp in self.stamps.items() if stamp.kind in ("template", "unfilled")}
        return [name for name in contents(self.folder) if name in templates or not self.untouched(name)]


def contents(folder: Path, _within: str = "") -> Iterator[str]:
    """The files, links and empty folders of a trial, other than its design, its logs and our records."""
    with os.scandir(folder / _within) as scan:
        entries = sorted(scan, key=lambda entry: entry.name)
    if _within and not entries:
        yield _within
    for entry in entries:
        name = f"{_within}/{entry.name}" if _within else entry.name
        if name in (PARAMS, STDOUT, STDERR, RECORDS):
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from contents(folder, name)
        elif entry.is_file(follow_symlinks=False) or entry.is_symlink():
            yield name


def record_handed_on(folder: Path) -> None:
    """List what later tasks start with, since a copy of the folder on another node may have other dates."""
    (folder / HANDED_ON).write_text(json.dumps(Inputs(folder).made()))


def handed_on(folder: Path) -> list[str]:
    """The paths in a finished trial's folder that the tasks after it start with."""
    try:
        return json.loads((folder / HANDED_ON).read_bytes())
    except (FileNotFoundError, ValueError):  # no task came after it when it ran
        return Inputs(folder).made()
