"""summary.json, as typed records. docs/results.md explains each key."""

from typing import Any

from pydantic import Field

from riaft_dist.base.records import Record
from riaft_dist.base.settings import RunOptions, Settings, StudySettings
from riaft_dist.base.storage.identity import Revisions
from riaft_dist.fitting.cost import Cost
from riaft_dist.fitting.plan import Fits
from riaft_dist.methods.dependence import Shape
from riaft_dist.methods.diagnostics.convergence import Mixing
from riaft_dist.methods.diagnostics.correction import Agreement, Weights
from riaft_dist.methods.diagnostics.crowding import Crowding
from riaft_dist.methods.diagnostics.overlap import Support
from riaft_dist.methods.diagnostics.survival import Calibration
from riaft_dist.methods.subgroups.records import PairSubgroups
from riaft_dist.survival.cox import ClusterUse

FORMAT_VERSION = 2  # of the whole folder; adds details.json, `files` and `revisions`

Interval = tuple[float, float, float]  # estimate, lower, upper


class RunSummary(Record):
    """What every kind of run records. The fields with defaults are filled in as it goes on."""

    format_version: int
    command: str
    name: str
    settings: RunOptions
    fits: dict[str, Fits]
    revisions: Revisions = Field(default_factory=dict)
    versions: dict[str, str]
    data_fingerprint: str
    run_key: str
    warnings: list[str]
    cost: Cost | None = Field(None, validation_alias="estimate", serialization_alias="estimate")
    executor: str | None = None  # "ray" or "process"
    workers: int = 0
    worker_seconds: dict[str, float] = Field(default_factory=dict)
    nodes: int = 0
    cpus: list[str] = Field(default_factory=list)
    calls: int = 0
    calls_redone: int = 0
    mlflow_run_id: str | None = None
    mlflow_ui: str | None = None
    mlflow_page: str | None = None  # the run's, once that command has started the UI
    seconds: dict[str, float] = Field(default_factory=dict)
    files: list[str] = Field(default_factory=list)


class StudySummary(RunSummary):
    settings: StudySettings

    @property
    def kind(self) -> str:
        return self.command.removeprefix("study ")


class CohortCounts(Record):
    """Who was analysed, and how their file was read."""

    reading: list[str]
    rows_read: int
    rows_used: int
    left_out: dict[str, int] = Field(default_factory=dict)  # the file's other rows, by the reason
    events: int
    competing_events: int = 0
    clusters: int
    covariates: dict[str, str]  # "numeric" or "categorical"
    missing: dict[str, int]
    arms: dict[str, int]


class PosteriorMeans(Record):
    adjusted_for: list[str]
    draws: int
    imputations: int | None = None  # more than the settings' if the averages needed them
    monte_carlo_error: float | None = None  # the averages' largest, over their posterior spread
    sigma: float
    cluster_sd: float | None
    visits: list[float] = Field(default_factory=list)  # where times were taken as visits


class Diagnostics(Record):
    convergence: list[Mixing]
    calibration: list[Calibration]
    overlap: Support
    crowding: Crowding
    weights: list[Weights] = Field(default_factory=list)  # these two only with a correction
    agreement: list[Agreement] = Field(default_factory=list)
    refits: list[Mixing] = Field(default_factory=list)  # of a sensitivity analysis
    warnings: list[str]


class Slope(Record):
    """How one contrast differs between clusters. A numeric covariate's has no levels."""

    variable: str
    treatment: str | None
    reference: str | None
    probability: float  # that clusters differ
    typical: Interval | None = None  # only for the arms
    sd: Interval
    new_cluster: Interval


class CauseRates(Record):
    """A pair's log ratios of the events of each kind, per unit of time that is free of both."""

    treatment: str
    reference: str
    event: Interval
    competing: Interval


class TippingPoint(Record):
    """The strengths of confounding at which a pair's estimate and limits are 0, if in the grid."""

    treatment: str
    reference: str
    conclusion: str
    lower: float | None
    estimate: float | None
    upper: float | None
    grid: list[str]


class Dependence(Record):
    """How the risk of the event by the horizon runs with each selected variable."""

    horizon: float
    shapes: dict[str, Shape]


class Gain(Record):
    """A benefit, so that positive is better on any scale. The p-value is one-sided."""

    estimate: float
    lower: float
    upper: float
    p_value: float


class Advice(Record):
    """One leaf of the simple rule."""

    rule: str
    n: int
    arm: str


class Targeting(Record):
    """Whether it pays to treat by the model, as judged in held-out patients."""

    scale: str
    judged: int  # patients
    variation: Gain
    rule_gain: Gain
    rule: list[Advice]  # as learned from all patients
    alike: str  # the best arm for everyone


class AnalysisSummary(CohortCounts, RunSummary):
    """The summary of a run on a user's data. What its stages did not find keeps its default."""

    settings: Settings
    selected: list[str]
    tested_between_clusters: list[str] = Field(default_factory=list)
    evaluated: str | None = None  # the name of the run whose model `evaluate` scored
    pi: float | None = None
    pi_concordance: dict[str, float] = Field(default_factory=dict)
    subgroups: list[PairSubgroups] = Field(default_factory=list)
    posterior: PosteriorMeans | None = None
    dependence: Dependence | None = None
    targeting: Targeting | None = None
    cox_clusters: ClusterUse | None = None  # how the Cox models of classical.csv take them
    slopes: list[Slope] = Field(default_factory=list)
    cause_rates: list[CauseRates] = Field(default_factory=list)
    diagnostics: Diagnostics | None = None
    tipping_points: list[TippingPoint] = Field(default_factory=list)

    @property
    def data_name(self) -> str:
        return self.name.rpartition(f"-{self.command.replace(' ', '-')}-")[0]


def parse_summary(stored: dict[str, Any]) -> AnalysisSummary | StudySummary:
    """Check the contents of a summary.json. Raises ValueError if they are not one."""
    is_study = str(stored.get("command")).startswith("study")
    return StudySummary(**stored) if is_study else AnalysisSummary(**stored)
