"""Which of the problem's names a column's title stands for."""

from __future__ import annotations

import difflib
import re
import shlex
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pesmoc_dist.problem import limits
from pesmoc_dist.problem.columns import CASE_COLUMN, OWN_COLUMNS
from pesmoc_dist.problem.errors import ProblemError, listed, shown, suggestion
from pesmoc_dist.problem.problem import Problem
from pesmoc_dist.problem.space.conditions import CaseInput
from pesmoc_dist.problem.space.parameters import Numeric, Parameter
from pesmoc_dist.tables.units import bare, same_unit

COMMENT_MARK = re.compile(r"^(?:[#%!]+|//)\s*")
# What Optuna, MLflow, Ray Tune and Ansys Workbench put before a name.
TOOL_PREFIX = re.compile(r"^(params[_.]|user_attrs_|values?_|metrics\.|config/|P\d+ - )")
UNIT_AFTER = re.compile(r"(.+?)[\s_]*(\[.*\]|\(.*\))|(.+?)\s*[/,](.+)")
LONGEST_TITLE = 2 * limits.NAME_LENGTH


@dataclass(frozen=True)
class Selection:
    """What the user said of a table, so as not to edit it."""

    columns: Mapping[str, str] = field(default_factory=dict)  # the problem's name to a column's title
    ignored: Sequence[str] = ()  # titles
    sheet: str | None = None


def fold(name: str) -> str:
    """A name without what people vary: letter case, spaces, and the # before a header."""
    return re.sub(r"[\s_-]+|^#", "", unicodedata.normalize("NFKC", name).casefold()) or name


def is_numeric(parameter: Parameter) -> bool:
    return isinstance(parameter, Numeric) or isinstance(parameter, CaseInput) and parameter.numeric


def option(name: str, title: str) -> str:
    """The option that reads the column `title` as `name`, ready to paste."""
    return "--column " + shlex.quote(f"{name}={' '.join(title.split())[:LONGEST_TITLE]}")


def readings(title: str) -> Iterator[tuple[str, str]]:
    """The ways to take a title apart into a name and a unit, which may be "". The plainest comes first."""
    if len(title) > LONGEST_TITLE or title.startswith("_"):
        return
    text = COMMENT_MARK.sub("", title)
    for stem in dict.fromkeys([text, TOOL_PREFIX.sub("", text)]):
        yield stem, ""
        if match := UNIT_AFTER.fullmatch(stem):
            yield match[1] or match[3], bare(match[2] or match[4])


def is_called(title: str, given: str) -> bool:
    """Whether the user means this title, perhaps without its unit, or by the P4 of `P4 - mass`."""
    stems = [title, title.partition(" - ")[0], *(stem for stem, _ in readings(title))]
    return fold(given) in map(fold, stems)


def lookalikes(name: str, titles: Sequence[str]) -> list[str]:
    """The titles that hold the name as a word, such as mass_kg, or are nearly spelt like it."""
    word = re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", re.IGNORECASE)
    glued = len(name) > 3
    return [t for t in titles if word.search(t) or (glued and fold(name) in fold(t)) or misspells(t, name)]


def misspells(title: str, name: str) -> bool:
    seen, wanted = fold(title)[: limits.NAME_LENGTH], fold(name)
    if len(wanted) <= 3 or abs(len(seen) - len(wanted)) > 1:
        return False
    same_series = re.findall(r"\d+", seen) == re.findall(r"\d+", wanted)
    return same_series and difflib.SequenceMatcher(None, seen, wanted).ratio() >= 0.75


class Vocabulary:
    """The names that a table of one problem may use."""

    def __init__(
        self, problem: Problem, selection: Selection, *, designs_only: bool = False, similar: bool = False
    ) -> None:
        self.problem, self.selection, self.designs_only = problem, selection, designs_only
        self.similar = similar  # it is of a similar problem, so it may lack parameters and have other choices
        self.outputs = () if designs_only else tuple(output.name for output in problem.measured)
        self.formulas = tuple(name for name in problem.formulas if name not in problem.space.names)
        self.inputs = problem.space.parameters if designs_only else problem.trial_space.parameters
        self.seeds = () if designs_only else problem.trial_space.seeds
        self.quantities = (*(each.name for each in self.inputs), *self.seeds, *self.outputs)
        others = () if designs_only else (*self.formulas, *OWN_COLUMNS)
        taken = set(map(fold, (*self.quantities, *others)))
        # By the name of each standard error, its output.
        self.sds = {f"{name}_sd": name for name in self.outputs if fold(f"{name}_sd") not in taken}
        self.known = (*self.quantities, *self.sds, *others)
        self._by_fold: dict[str, list[str]] = {}
        for name in self.known:
            self._by_fold.setdefault(fold(name), []).append(name)
        mappable = [*self.quantities, *self.sds, *OWN_COLUMNS, "_error", "_seconds"]
        mappable += [CASE_COLUMN] * bool(problem.conditions.cases)
        for name in selection.columns:
            if name not in mappable:
                raise ProblemError(
                    f"--column: {shown(name)} is no parameter or measured output. "
                    + suggestion(name, mappable)
                )

    def unit(self, name: str) -> str | None:
        """A standard error is in the unit of its output."""
        return self.problem.unit(self.sds.get(name, name))

    def spelt(self, title: str) -> list[str]:
        """The names that the title is, but for letter case and spaces."""
        return self._by_fold.get(fold(title), [])

    def wrapped(self, title: str) -> tuple[str, str] | None:
        """The name and the unit in a title such as `Mass [kg]`, `% mass` or `params_width`."""
        for stem, unit in readings(title):
            if fits := [stem] if stem in self.known else self.spelt(stem):
                return (fits[0], unit) if len(fits) == 1 else None
        # The end of mass_kg is a unit only if the config says so: that of stress_max is none.
        for cut in re.finditer(r"[_ ](in )?", title[:LONGEST_TITLE] if title[:1] != "_" else ""):
            fits, unit = self.spelt(title[: cut.start()]), title[cut.end() :]
            if len(fits) == 1 and bare(unit) and same_unit(unit, self.unit(fits[0])):
                return fits[0], unit
        return None

    def guess(self, title: str) -> list[str]:
        """The names that a title may stand for, in any way. Enough to tell a header from other lines."""
        chosen = [name for name, given in self.selection.columns.items() if is_called(title, given)]
        return chosen or self.spelt(title) or list((self.wrapped(title) or ())[:1])

    def name_columns(self, titles: Sequence[str], units: Sequence[str]) -> list[str]:
        """Per column: the problem's name for it, else its own title. One that is ignored starts with _.

        `units` are those of a row below the header, or all "".
        """
        names = self._chosen(titles)
        for place, title in enumerate(titles):
            if place not in names and (name := self._spelt_name(title, titles, names)):
                names[place] = name
        wrapped = {p: found for p, t in enumerate(titles) if p not in names and (found := self.wrapped(t))}
        stated = dict(enumerate(units))
        for name in {name for name, _ in wrapped.values()} - set(names.values()):
            places = [place for place in wrapped if wrapped[place][0] == name]
            agreeing = [place for place in places if same_unit(wrapped[place][1], self.unit(name))]
            if len(agreeing) > 1:
                raise ProblemError(
                    f"the columns {listed(shown(titles[place]) for place in agreeing)} could each be "
                    f"{name!r}. Say which, as in {option(name, titles[agreeing[0]])}."
                )
            place = (agreeing or places)[0]
            names[place], stated[place] = name, wrapped[place][1] or units[place]
        for place, name in names.items():
            if name in self.selection.columns:
                in_title = [unit for _, unit in readings(titles[place]) if unit and titles[place][-1] in ")]"]
                stated[place] = in_title[-1] if in_title else units[place]
        self._check_units([(names[p], titles[p], stated[p]) for p in sorted(names) if stated[p]])
        result: list[str] = []
        for place, title in enumerate(titles):
            result.append(
                names.get(place) or (f"{title} ({place + 1})" if title and title in result else title)
            )
        return result

    def _chosen(self, titles: Sequence[str]) -> dict[int, str]:
        names: dict[int, str] = {}
        for given in self.selection.ignored:
            names |= {place: f"_ignored {place}" for place in _places(given, titles, "--ignore")}
        for name, given in self.selection.columns.items():
            places = _places(given, titles, "--column")
            if len(places) > 1 or places[0] in names:
                raise ProblemError(
                    f"--column: {shown(given)} fits several columns, or one that another option names. "
                    f"Spell one exactly: {listed(shown(titles[place]) for place in places)}."
                )
            names[places[0]] = name
        return self._following_sds(titles, names) | names

    def _following_sds(self, titles: Sequence[str], chosen: Mapping[int, str]) -> dict[int, str]:
        """A column such as wet_sd goes wherever wet does, and mass_sd is passed over with mass."""
        fates = {fold(name): "" for name in self.selection.columns if fold(name) in map(fold, titles)}
        fates |= {fold(titles[place]): name for place, name in chosen.items()}
        found = {}
        for place, title in enumerate(titles):
            if title.endswith("_sd") and (name := fates.get(fold(title[:-3]))) is not None:
                is_wanted = f"{name}_sd" in self.sds.keys() - self.selection.columns.keys()
                found[place] = f"{name}_sd" if is_wanted else f"_ignored {place}"
        return found

    def _spelt_name(self, title: str, titles: Sequence[str], names: Mapping[int, str]) -> str | None:
        alike = [] if title.startswith("_") else self.spelt(title)
        fits = [title] if title in self.known else [name for name in alike if name not in titles] or alike
        if len(fits) > 1:
            raise ProblemError(f"column {shown(title)} could be any of {listed(fits)}. Spell it exactly.")
        if fits and fits[0] in self.selection.columns:  # the user chose another column for this name
            return f"_ignored {title}"
        if twins := [place for place, name in names.items() if name in fits]:
            raise ProblemError(
                f"column {shown(title)} is a duplicate of {shown(titles[twins[0]])}. "
                "Remove one, or start its name with _ to have it ignored."
            )
        return fits[0] if fits else None

    def _check_units(self, columns: Sequence[tuple[str, str, str]]) -> None:
        """Each column's name, title and unit. The config must agree, or else the user vouch for it."""
        unstated = []
        for name, title, unit in columns:
            wanted = self.unit(name)
            if name not in (*self.quantities, *self.sds) or same_unit(unit, wanted):
                continue
            if wanted is not None:
                raise ProblemError(
                    f"column {shown(title)} is in {shown(unit)}, but the config has {name!r} in "
                    f"{shown(wanted)}, and nothing is converted. Convert the column or, if the two are the "
                    "same unit, spell them alike."
                )
            if name not in self.selection.columns:
                unstated.append((name, title, unit))
        if unstated:
            name, title, unit = unstated[0]
            keys = {self.sds.get(name, name): f"{{unit: {shown(unit)}}}" for name, _, unit in unstated}
            raise ProblemError(
                f"column {shown(title)} is in {shown(unit)}, but the config gives {name!r} no unit. "
                "If the numbers are in the config's units, add those to the config "
                f"({listed(f'{name}: {key}' for name, key in keys.items())}), or give "
                f"{' '.join(option(name, title) for name, title, _ in unstated)}. To leave a column out, "
                "use --ignore."
            )


def _places(given: str, titles: Sequence[str], flag: str) -> list[int]:
    exact = [place for place, title in enumerate(titles) if title == given]
    if places := exact or [place for place, title in enumerate(titles) if is_called(title, given)]:
        return places
    raise ProblemError(f"{flag}: there is no column {shown(given)}. {columns_seen(titles)}")


def columns_seen(titles: Sequence[str]) -> str:
    return f"The columns are {listed((shown(title) for title in titles if title), 40)}."
