"""The record of a run in MLflow. No other module imports MLflow."""

import hashlib
import logging
import os
import re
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

from riaft_dist.errors import InputError
from riaft_dist.prediction.model import MODEL_FILE
from riaft_dist.results.files import PATIENT_LEVEL, write_results
from riaft_dist.results.result import Result
from riaft_dist.results.summary import without_credentials
from riaft_dist.results.text import describe_cohort
from riaft_dist.settings import Settings

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"  # read on import, too

from mlflow import MlflowClient
from mlflow.entities import Metric, Param

_EXPERIMENT = "riaft-dist"
_SQLITE = "sqlite:///"
_MAX_PARAM = 6000  # characters; summary.json has the whole value


class Tracker:
    """One MLflow run. It uses the client alone, so a caller's own active run is left as it is."""

    def __init__(self, settings: Settings, name: str) -> None:
        self.settings = settings
        default = _SQLITE + quote(str(Path.cwd() / "mlflow.db"), safe="/ ")
        self.uri = settings.tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or default
        try:
            with _quiet(), self._creation_lock():
                self.client = MlflowClient(self.uri)
                self.experiment_id = self._experiment_id()
                run = self.client.create_run(self.experiment_id, run_name=name)
        except Exception as error:  # each kind of store has errors of its own
            raise InputError(
                without_credentials(f"Cannot log to MLflow at {self.uri}: {error}\n")
                + "Check --tracking-uri and --experiment, such as --tracking-uri sqlite:///runs.db."
            ) from None
        self.run_id: str = run.info.run_id

    @contextmanager
    def running(self, summary: Mapping[str, Any]) -> Iterator[None]:
        """Log what is known at the start, and mark how the run ends."""
        try:
            self._log_start(summary)
            yield
        except BaseException as error:
            with suppress(Exception):  # the first error is the one to report
                self.client.set_tag(self.run_id, "error", type(error).__name__)
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                self.client.set_terminated(self.run_id, status)
            raise
        self.client.set_terminated(self.run_id, "FINISHED")

    def log_result(self, result: Result, files: Mapping[str, bytes]) -> None:
        now = int(time.time() * 1000)
        metrics = [Metric(name, value, now, 0) for name, value in _metrics(result).items()]
        self.client.log_batch(self.run_id, metrics=metrics)
        note = f"{describe_cohort(result.summary)} The findings are in Artifacts, in report.html."
        self.client.set_tag(self.run_id, "mlflow.note.content", note)
        files = dict(files)
        if not self.settings.log_patient_rows:
            files.pop(PATIENT_LEVEL, None)
        model = files.pop(MODEL_FILE, None)
        with tempfile.TemporaryDirectory() as folder:
            write_results(files, Path(folder))
            if model:
                _save_pyfunc(model, Path(folder, "model"), result.summary["versions"])
            self.client.log_artifacts(self.run_id, folder)

    def how_to_open(self) -> str:
        uri = without_credentials(self.uri)
        if uri.startswith(("http://", "https://")):
            return f"{uri.rstrip('/')}/#/experiments/{self.experiment_id}/runs/{self.run_id}"
        beside = Path(sys.executable).with_name("mlflow")
        on_path = shutil.which("mlflow") == str(beside) or not beside.exists()
        command = ["mlflow" if on_path else str(beside), "ui", "--backend-store-uri", uri]
        return "MLFLOW_DISABLE_TELEMETRY=true " + shlex.join(command)

    def _creation_lock(self) -> Any:
        """Two runs that create one SQLite store at once would both migrate it."""
        if not self.uri.startswith(_SQLITE):
            return nullcontext()
        key = hashlib.sha256(f"{Path.home()} {self.uri}".encode()).hexdigest()[:16]
        return FileLock(Path(tempfile.gettempdir(), f"riaft-mlflow-{key}.lock"))

    def _experiment_id(self) -> str:
        name = self.settings.experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME")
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

    def _log_start(self, summary: Mapping[str, Any]) -> None:
        params = {name: value for name, value in summary["settings"].items() if value is not None}
        for stage, fits in summary["fits"].items():
            params |= {f"{stage}.{name}": value for name, value in fits.items()}
        params |= {f"version.{name}": version for name, version in summary["versions"].items()}
        params |= {name: summary[name] for name in ("command", "data_fingerprint")}
        texts = {k: ",".join(v) if isinstance(v, list) else str(v) for k, v in params.items()}
        batch = [Param(name, text[:_MAX_PARAM]) for name, text in texts.items()]
        self.client.log_batch(self.run_id, params=batch)


def _save_pyfunc(model: bytes, folder: Path, versions: Mapping[str, str]) -> None:
    """riaft-dist itself is not among the requirements, where pip would seek it by name."""
    from mlflow import pyfunc

    packages = ("mlflow", "numpy", "scipy", "numba", "pandas", "pyarrow")
    with tempfile.TemporaryDirectory() as scratch, _quiet():
        Path(scratch, MODEL_FILE).write_bytes(model)
        pyfunc.save_model(
            folder,
            loader_module="riaft_dist.pyfunc",
            data_path=Path(scratch, MODEL_FILE),
            pip_requirements=[f"{name}>={versions[name]}" for name in packages],
        )


def _metrics(result: Result) -> dict[str, float]:
    summary = result.summary
    metrics = {name: summary[name] for name in ("rows_read", "rows_used", "events", "clusters")}
    metrics["warnings"] = len(summary["warnings"])
    for group in ("seconds", "worker_seconds"):
        metrics |= {f"{group}.{name}": value for name, value in summary[group].items()}
    if result.selection is not None:
        metrics["selected"] = len(result.selected)
    if result.ate is not None:
        spreads = {name: summary["posterior"][name] for name in ("sigma", "cluster_sd")}
        metrics |= {name: value for name, value in spreads.items() if value is not None}
        checks = summary["diagnostics"]
        metrics["outside_common_support"] = checks["overlap"]["outside"]
        metrics["largest_survival_gap"] = max(abs(arm["gap"]) for arm in checks["calibration"])
        if checks["convergence"]:
            metrics["largest_r_hat"] = max(row["r_hat"] for row in checks["convergence"])
            metrics["smallest_ess"] = min(row["ess"] for row in checks["convergence"])
        for row in result.ate[result.ate.estimand == "ate"].to_dict("records"):
            # MLflow allows few characters in a name, so two pairs may come to share one.
            pair = re.sub(r"\W", "_", f"{row['treatment'][:80]}_vs_{row['reference'][:80]}")
            name = f"ate.{row['scale']}.{pair}"
            while name in metrics:
                name += "_"
            metrics |= {
                name: row["estimate"],
                **{f"{name}.{k}": row[k] for k in ("lower", "upper")},
            }
    return {name: float(value) for name, value in metrics.items()}


@contextmanager
def _quiet() -> Iterator[None]:
    """Creating a store logs every step of its migration."""
    previous = logging.root.manager.disable
    logging.disable(logging.INFO)
    try:
        yield
    finally:
        logging.disable(previous)
