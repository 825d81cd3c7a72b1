"""The record of a run in MLflow. No other module imports MLflow."""

import hashlib
import logging
import os
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from filelock import FileLock

from riaft_dist.base.environment import default_variables, lasting_folder
from riaft_dist.base.errors import InputError, without_credentials
from riaft_dist.base.settings import RunOptions
from riaft_dist.base.storage.places import LocalPlace
from riaft_dist.base.workarounds.for_mlflow import few_database_retries
from riaft_dist.pipeline.metrics import metrics_of, params_of
from riaft_dist.prediction.model import MODEL_FILE
from riaft_dist.results.summary import RunSummary
from riaft_dist.results.tables import TABLES

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"  # read on import, too

import mlflow
from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException

UNLOGGED = "Cannot log to MLflow"  # begins the warning that a later logging withdraws
_EXPERIMENT = "riaft-dist"
_SQLITE = "sqlite:///"
_ABSENT = "RESOURCE_DOES_NOT_EXIST"
_MISTAKES = ("INVALID_PARAMETER_VALUE", "INVALID_STATE", _ABSENT)
_NOTE = "The findings are in Artifacts."


class Tracker:
    """One MLflow run. A store that fails is remembered in `problem`, and raises nothing.

    A run that the caller has open becomes the parent, and is itself neither changed nor ended.
    """

    def __init__(self, options: RunOptions, name: str, run_id: str | None = None) -> None:
        self.options, self.name, self.run_id = options, name, run_id
        self.problem: str | None = None
        self.parent = mlflow.active_run()
        default = _SQLITE + quote(str(lasting_folder().absolute() / "mlflow.db"), safe="/ ")
        callers = mlflow.get_tracking_uri() if self.parent else None
        self.uri = (
            options.tracking_uri or callers or os.environ.get("MLFLOW_TRACKING_URI") or default
        )
        if self.uri != callers:
            self.parent = None
        self._opened = False

    def open(self, summary: RunSummary, strict: bool = False) -> None:
        """Begin the run, or take it up again. If `strict`, what no wait would mend is refused."""
        if self._opened:
            return
        with self._attempt(strict):
            with self._creation_lock():
                self.client = mlflow.MlflowClient(self.uri)
                run = self._earlier_run() or self._new_run()
            self.run_id, self.experiment_id = run.info.run_id, run.info.experiment_id
            # MLflow cannot change a parameter, and --max-workers may differ between attempts.
            params = params_of(summary).items()
            new = [Param(name, value) for name, value in params if name not in run.data.params]
            self.client.log_batch(run.info.run_id, params=new)
            self._opened = True

    def link(self, summary: RunSummary) -> None:
        """Note the MLflow run in the summary, and how to open it if the store was reached."""
        reached = self._opened and not self.problem
        summary.mlflow_run_id = self.run_id
        summary.mlflow_ui = self._how_to_open() if reached else None

    def finish(self, summary: RunSummary, files: Mapping[str, bytes]) -> None:
        if not (self._opened and self.run_id):
            return
        with self._attempt(), tempfile.TemporaryDirectory() as folder:
            now = int(time.time() * 1000)
            metrics = [Metric(*metric, now, 0) for metric in metrics_of(summary, files).items()]
            self.client.log_batch(self.run_id, metrics=metrics)
            self.client.set_tag(self.run_id, "mlflow.note.content", _NOTE)
            files = dict(files)
            if not self.options.log_patient_rows:
                private = {table.file for table in TABLES if table.patient_level}
                files = {name: content for name, content in files.items() if name not in private}
            if model := files.pop(MODEL_FILE, None):
                _save_pyfunc(model, Path(folder, "model"), summary.versions)
            LocalPlace(Path(folder)).write(files)
            self.client.log_artifacts(self.run_id, folder)
            self.client.set_terminated(self.run_id, "FINISHED")

    def abort(self, error: BaseException) -> None:
        if self._opened and self.run_id:
            with self._attempt(seconds=2, retries=0):
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                self.client.set_terminated(self.run_id, status)
                self.client.set_tag(self.run_id, "error", type(error).__name__)

    @contextmanager
    def _attempt(self, strict: bool = False, seconds: int = 15, retries: int = 1) -> Iterator[None]:
        """Try the store briefly and quietly, and note a failure in `problem`.

        Left alone, MLflow retries a dead store for minutes, and logs every migration.
        """
        self.problem, logged = None, logging.root.manager.disable
        logging.disable(logging.WARNING)
        try:
            with (
                default_variables(
                    MLFLOW_HTTP_REQUEST_TIMEOUT=str(seconds),
                    MLFLOW_HTTP_REQUEST_MAX_RETRIES=str(retries),
                    MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT="true",
                ),
                nullcontext() if self.uri.startswith("http") else few_database_retries(),
            ):
                yield
        except Exception as error:  # each kind of store has errors of its own
            reason = " ".join(str(error).split())[:400]
            self.problem = without_credentials(f"{UNLOGGED} at {self.uri}: {reason}")
            if strict and _is_mistake(error):
                raise InputError(
                    f"{self.problem}\nCheck --tracking-uri and --experiment, such as "
                    "--tracking-uri sqlite:///runs.db."
                ) from None
        finally:
            logging.disable(logged)

    def _earlier_run(self) -> Any:
        if not self.run_id:
            return None
        try:
            run = self.client.get_run(self.run_id)
        except MlflowException as error:
            if error.error_code == _ABSENT:
                return None
            raise
        if run.info.lifecycle_stage != "active":
            return None
        self.client.update_run(self.run_id, "RUNNING")
        with suppress(MlflowException):
            self.client.delete_tag(self.run_id, "error")
        return run

    def _new_run(self) -> Any:
        experiment = self._experiment_id()
        tags = {"mlflow.parentRunId": self.parent.info.run_id} if self.parent else {}
        return self.client.create_run(experiment, tags=tags, run_name=self.name)

    def _how_to_open(self) -> str:
        uri = without_credentials(self.uri)
        if uri.startswith(("http://", "https://")):
            return f"{uri.rstrip('/')}/#/experiments/{self.experiment_id}/runs/{self.run_id}"
        beside = Path(sys.executable).with_name("mlflow")
        on_path = shutil.which("mlflow") == str(beside) or not beside.exists()
        command = ["mlflow" if on_path else str(beside), "ui", "--backend-store-uri", uri]
        return "MLFLOW_DISABLE_TELEMETRY=true " + shlex.join(command)

    def _creation_lock(self) -> Any:
        """Return a lock for an SQLite store, which two runs creating it would both migrate."""
        if not self.uri.startswith(_SQLITE):
            return nullcontext()
        key = hashlib.sha256(f"{Path.home()} {self.uri}".encode()).hexdigest()[:16]
        return FileLock(Path(tempfile.gettempdir(), f"riaft-mlflow-{key}.lock"))

    def _experiment_id(self) -> str:
        if self.parent and not self.options.experiment:
            return str(self.parent.info.experiment_id)
        name = self.options.experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME")
        if not name and (number := os.environ.get("MLFLOW_EXPERIMENT_ID")):
            return number
        if experiment := self.client.get_experiment_by_name(name or _EXPERIMENT):
            return str(experiment.experiment_id)
        location = None
        if self.uri.startswith(_SQLITE):  # beside the store, not wherever the first run started
            from sqlalchemy import make_url

            store = Path(make_url(self.uri).database or "").resolve()
            location = (store.parent / "mlruns").as_uri()
        kind = {"mlflow.experimentKind": "custom_model_development"}  # or the UI takes it for GenAI
        return str(self.client.create_experiment(name or _EXPERIMENT, location, kind))


def _is_mistake(error: Exception) -> bool:
    """Tell whether MLflow rejected a URI or an experiment, or a database's driver is missing."""
    return isinstance(error, ImportError) or getattr(error, "error_code", None) in _MISTAKES


def _save_pyfunc(model: bytes, folder: Path, versions: Mapping[str, str]) -> None:
    """Save the model in MLflow's pyfunc format.

    riaft-dist itself is not among the requirements, where pip would seek it by name.
    """
    from mlflow import pyfunc

    packages = ("mlflow", "numpy", "scipy", "numba", "pandas", "pyarrow")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, MODEL_FILE).write_bytes(model)
        pyfunc.save_model(
            folder,
            loader_module="riaft_dist.pyfunc",
            data_path=Path(scratch, MODEL_FILE),
            pip_requirements=[f"{name}>={versions[name]}" for name in packages],
        )
