"""One MLflow run. Every call here may block or raise, so only the uploader process makes them."""

from __future__ import annotations

import contextlib
import json
import math
import posixpath
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pesmoc_dist.tracking.errors import Refused
from pesmoc_dist.tracking.steps import Step
from pesmoc_dist.tracking.stores import is_twin, relink_artifacts

KEY_TAG = "pesmoc.id"
FOLDER_TAG = "pesmoc.folder"
OPENED_TAG = "pesmoc.opened"  # the time of the journal's latest `open` event when it last logged here
PARENT_TAG = "mlflow.parentRunId"
DESCRIPTION_TAG = "mlflow.note.content"
# It holds runs, and no traces of language models. MLflow 3.18's own pages go by the link's `workflowType`.
KIND = {"mlflow.experimentKind": "custom_model_development"}
MODEL = "model"  # its name, as in runs:/<run id>/model
DIGEST_TAG = "pesmoc.digest"  # of a model's data
REGISTERED_TAG = "mlflow.modelVersions"
LONGEST_KEY, LONGEST_VALUE = 250, 6000


def mlflow_key(name: str) -> str:
    """The name if MLflow accepts it; else its legal part and a checksum that keeps names apart."""
    legal = re.sub(r"[^/\w.\- :]", "_", name)
    if posixpath.normpath(legal) != legal or legal == "." or legal.startswith(("..", "/")):
        group, slash, rest = legal.partition("/") if legal[:1].isalnum() else ("", "", legal)
        legal = group + slash + re.sub(r"[/.]", "_", rest or "_")
    if legal == name and 0 < len(name) <= LONGEST_KEY:
        return name
    return f"{legal[: LONGEST_KEY - 9]}-{zlib.crc32(name.encode(errors='replace')):08x}"


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield f"{prefix}{key}", text[:LONGEST_VALUE]


def _own(runs: Sequence[Any], key: str, home: Mapping[str, Any]) -> Any:
    """Of the runs with one journal's key, the one that this folder may go on with. Copies share a key."""

    def is_free(tags: Mapping[str, str]) -> bool:
        if FOLDER_TAG not in tags:  # the first release logged it
            return not home["is_copy"]
        # A time that this journal lacks is from a copy that went its own way, maybe on another host.
        return tags.get(OPENED_TAG) in home["opened"] and not is_twin(
            Path(tags[FOLDER_TAG]), Path(home["folder"]), key
        )

    def nearness(run: Any) -> tuple[bool, float]:
        return run.data.tags.get(FOLDER_TAG) == home["folder"], float(run.data.tags.get(OPENED_TAG, 0))

    return max((run for run in runs if is_free(run.data.tags)), key=nearness, default=None)


def _is_wanted(model: Any) -> bool:
    """Whether its tags show that somebody has registered it, or tagged it."""
    return any(tag == REGISTERED_TAG or not tag.startswith(("mlflow.", "pesmoc.")) for tag in model.tags)


class MlflowRun:
    """Found by a tag that holds its key, so that no id has to survive a crash. Made if there is none."""

    def __init__(self, uri: str, job: Mapping[str, Any]) -> None:
        from mlflow import MlflowClient

        self.client = MlflowClient(uri)
        experiment = self._experiment(job["experiment"])
        self.experiment_id: str = experiment.experiment_id
        if job["store"]:
            relink_artifacts(Path(job["store"]), self.experiment_id, experiment.artifact_location)
        home = job["home"]
        marks = {FOLDER_TAG: home["folder"], OPENED_TAG: home["opened"][-1]} if home else {}
        found = self._with_key(job["key"])
        run = _own(found, job["key"], home) if home else next(iter(found), None)
        run = run or self.client.create_run(
            self.experiment_id,
            int(job["began"] * 1000),
            {KEY_TAG: job["key"]} | marks,
            job["name"][:LONGEST_KEY],
        )
        self.id: str = run.info.run_id
        self.status: str = run.info.status
        self.params: dict[str, str] = dict(run.data.params)
        self.tags: dict[str, str] = dict(run.data.tags)
        for key, value in marks.items():
            self.set_tag(key, value)

    def _experiment(self, name: str) -> Any:
        from mlflow.exceptions import MlflowException

        found = self.client.get_experiment_by_name(name)
        if found is None:
            try:
                self.client.create_experiment(name, tags=KIND)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":  # a run beside this one was quicker
                    raise
            found = self.client.get_experiment_by_name(name)
        if found.lifecycle_stage == "deleted":
            raise Refused(
                f"The experiment {name!r} was deleted there. Bring it back with `mlflow experiments restore "
                f"--experiment-id {found.experiment_id}`, or name another under tracking.experiment."
            )
        for key in KIND.keys() - found.tags.keys():
            with contextlib.suppress(MlflowException):  # one may be allowed to log, and not to edit
                self.client.set_experiment_tag(found.experiment_id, key, KIND[key])
        return found

    def _with_key(self, key: str) -> list[Any]:
        query = f"tags.`{KEY_TAG}` = '{key}'"
        return list(self.client.search_runs([self.experiment_id], query, order_by=["start_time ASC"]))

    def adopt(self, parent_key: str) -> bool:
        """Become a child of the run with this key; False if that does not exist yet."""
        parent = next(iter(self._with_key(parent_key)), None)
        if parent is not None:
            self.set_tag(PARENT_TAG, parent.info.run_id)
        return parent is not None

    def logged_steps(self) -> set[int]:
        return {metric.step for metric in self.client.get_metric_history(self.id, "hypervolume")}

    def log_steps(self, steps: Sequence[Step]) -> None:
        """Stores drop a metric that they already hold with the same step, time and value."""
        from mlflow.entities import Metric

        metrics = [
            Metric(mlflow_key(name), value, int(step.at * 1000), step.number)
            for step in steps
            for name, value in step.metrics.items()
            if not math.isnan(value)
        ]
        self.client.log_batch(self.id, metrics=metrics, synchronous=True)

    def log_params(self, config: Mapping[str, Any]) -> None:
        """A param cannot change, so a value that differs on resume becomes the tag `changed.<key>`."""
        from mlflow.entities import Param

        values = dict(flatten(config))
        new = {mlflow_key(key): text for key, text in values.items() if mlflow_key(key) not in self.params}
        if new:
            self.client.log_batch(self.id, params=[Param(*pair) for pair in new.items()], synchronous=True)
            self.params.update(new)
        for key, text in values.items():
            tag = mlflow_key(f"changed.{key}")
            if self.params[mlflow_key(key)] != text or tag in self.tags:
                self.set_tag(tag, text)

    def set_tag(self, key: str, value: str) -> None:
        if self.tags.get(key) != value:
            self.client.set_tag(self.id, key, value[:LONGEST_VALUE], synchronous=True)
            self.tags[key] = value

    def edit_description(self, edit: Callable[[str], str]) -> None:
        """It is read anew, since the user may have written in it while the run went on."""
        existing = self.client.get_run(self.id).data.tags.get(DESCRIPTION_TAG, "")
        if (edited := edit(existing)) != existing:
            self.client.set_tag(self.id, DESCRIPTION_TAG, edited, synchronous=True)

    def log_model(self, digest: str, save: Callable[[str], Path], beat: Callable[[], None]) -> None:
        """Make this the run's newest model, unless it is. `save` takes its id, and gives its folder.

        It is not left half made because the server is slow: `beat` tells whoever waits that it goes on.
        """
        from mlflow.entities import LoggedModelOutput

        earlier = self._models()
        if earlier and earlier[0].status == "READY" and earlier[0].tags.get(DIGEST_TAG) == digest:
            return self._delete(earlier[1:])
        model = self.client.create_logged_model(self.experiment_id, MODEL, self.id, {DIGEST_TAG: digest})
        try:
            beat()
            self.client.log_model_artifacts(model.model_id, str(save(model.model_id)))
            beat()
            # Of a run's models, the registry takes the one with the highest step.
            outputs = self.client.get_run(self.id).outputs
            step = len(outputs.model_outputs) if outputs else 0
            self.client.log_outputs(self.id, [LoggedModelOutput(model.model_id, step)])
            beat()
            self.client.finalize_logged_model(model.model_id, "READY")
        except Exception:
            with contextlib.suppress(Exception):  # the run's URI would lead to it, whatever its status
                self.client.delete_logged_model(model.model_id)
            raise
        return self._delete(earlier)

    def delete_models(self) -> None:
        self._delete(self._models())

    def _models(self) -> list[Any]:
        """Those that we logged for this run, the newest first. Databricks cannot filter by the run."""
        found, token = [], None
        while True:
            page = self.client.search_logged_models(
                [self.experiment_id], f"name = '{MODEL}'", page_token=token
            )
            found += [model for model in page if model.source_run_id == self.id and DIGEST_TAG in model.tags]
            if not (token := page.token):
                return found

    def _delete(self, models: Sequence[Any]) -> None:
        for model in (model for model in models if not _is_wanted(model)):
            with contextlib.suppress(Exception):  # one may be allowed to log, and not to delete
                # Not every way of registering a model tags it.
                if not self.client.search_model_versions(f"source_path = '{model.model_uri}'"):
                    self.client.delete_logged_model(model.model_id)

    def set_status(self, status: str) -> None:
        if status != "RUNNING":
            self.client.set_terminated(self.id, status)
        elif self.status != status:
            self.client.update_run(self.id, status)
        self.status = status
