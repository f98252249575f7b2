"""Things that depend on one another, such as tasks or formulas, put in order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from pesmoc_dist.problem.errors import ProblemError


def in_order(needs: Mapping[str, Iterable[str]], key: str, wanted: Iterable[str] | None = None) -> list[str]:
    """The `wanted` names (by default all) and what they need, each after its needs.

    A cycle is refused, with `key` as its place in the config.
    """
    done: dict[str, None] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            cycle = " -> ".join([*path[path.index(name) :], name])
            raise ProblemError(f"{key}: {cycle} is a cycle. Remove one of these circular references.")
        if name not in done:
            for other in needs[name]:
                visit(other, (*path, name))
            done[name] = None

    for name in needs if wanted is None else wanted:
        visit(name, ())
    return list(done)
