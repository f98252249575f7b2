"""Where MLflow keeps a run, also after its project was moved or copied."""

from __future__ import annotations

import contextlib
import os
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from pesmoc_dist.journal.file import JOURNAL, decode
from pesmoc_dist.journal.stored_config import former_folder, places_of
from pesmoc_dist.journal.view import RunView

SQLITE = "sqlite:///"
STORE = "mlflow.db"


class Store(NamedTuple):
    uri: str
    file: str | None  # of an embedded store; None for a server, or a URI with options that only MLflow reads


def find_store(configured: str | None, earlier: Iterable[Path] = ()) -> Store:
    """The config's, else MLFLOW_TRACKING_URI, else mlflow.db where the run began, else mlflow.db here."""
    if uri := configured or os.environ.get("MLFLOW_TRACKING_URI"):
        if not uri.startswith(SQLITE) or "?" in uri:
            return Store(uri, None)
        file = Path(uri.removeprefix(SQLITE))
        if not os.path.isdir(file.parent) and os.path.isdir(unquote(str(file.parent))):  # noqa: PTH112
            file = Path(unquote(str(file)))
    else:
        files = (folder / STORE for folder in earlier)
        file = next(filter(os.path.isfile, files), Path(STORE))
    return Store(f"{SQLITE}{file.absolute()}", str(file.absolute()))


def experiment_name(configured: str | None, name: str, uri: str) -> str:
    chosen = configured or os.environ.get("MLFLOW_EXPERIMENT_NAME") or name
    # Databricks keeps experiments in its workspace's tree of folders.
    needs_path = uri.partition("://")[0] == "databricks" and not chosen.startswith("/")
    return f"/Shared/{chosen.replace('/', '_')}" if needs_path else chosen


def is_twin(other: Path, folder: Path, key: str) -> bool:
    """Whether `other` is another folder that holds the run with this key: one is a copy of the other."""
    try:
        with (other / JOURNAL).open("rb") as journal:
            header = decode(journal.readline(1000)) or {}
        return header.get("id") == key and not other.samefile(folder)
    except OSError:
        return False


def is_copy(run: RunView) -> bool:
    """Whether a folder in which this run has been still holds it."""
    homes = {former_folder(opened, run.folder) for opened in run.of_kind("open")}
    return any(is_twin(home, run.folder, run.events[0]["id"]) for home in homes)


def earlier_working_folders(run: RunView) -> list[Path]:
    """Where `pesmoc run` was started, as those folders lie now. A copy leaves its original's alone."""
    folders = []
    for opened in run.of_kind("open"):
        if opened["command"] == "run":
            copied = is_twin(former_folder(opened, run.folder), run.folder, run.events[0]["id"])
            folders += places_of(opened, "cwd", run.folder)[: 1 if copied else None]
    return folders


def sqlite_uri(file: Path) -> str:
    """Escaped as the installed SQLAlchemy expects, so that a % or a ? in a folder's name is only that."""
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(file)).render_as_string()


def create_store(path: Path) -> None:
    """Make a SQLite store under another name first: one whose migrations were cut short is beyond repair."""
    import fcntl

    from mlflow import MlflowClient

    if path.exists():
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # runs side by side then make one store between them
            fcntl.flock(folder, fcntl.LOCK_EX)
        if not path.exists():
            draft = path.with_name(f"{path.name}.new")
            for leftover in (draft, path.with_name(f"{draft.name}-journal")):
                leftover.unlink(missing_ok=True)
            MlflowClient(sqlite_uri(draft))
            draft.rename(path)
    finally:
        os.close(folder)


def relink_artifacts(store: Path, experiment: str, location: str) -> None:
    """Point an embedded store's experiment at the `mlruns` beside it, if that is where its files belong.

    MLflow stores an absolute path, which goes stale when the project moves, and which it misreads if it
    holds an escape such as %20. It has no call to change that path.
    """
    home = store.parent / "mlruns" / experiment
    is_ours = location == str(home) or (home.is_dir() and location.endswith(f"/mlruns/{experiment}"))
    if not is_ours or unquote(location.removeprefix("file://")) == str(home):
        return
    with contextlib.closing(sqlite3.connect(store, timeout=30)) as database, database:
        values = {"old": location, "new": home.as_uri(), "id": experiment}
        database.execute("UPDATE experiments SET artifact_location = :new WHERE experiment_id = :id", values)
        database.execute(
            "UPDATE runs SET artifact_uri = replace(artifact_uri, :old, :new) WHERE experiment_id = :id",
            values,
        )
        for table, column in (("logged_models", "artifact_location"), ("model_versions", "storage_location")):
            database.execute(
                f"UPDATE {table} SET {column} = replace({column}, :old || '/', :new || '/')", values
            )
