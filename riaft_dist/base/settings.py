"""One set of options, for the flags, the YAML file, the Python keywords and MLflow."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo


def _as_text(value: object) -> object:
    """Python users may name a column or a label by a number."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, Iterable) else str(value)


def _as_names(value: object) -> object:
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(",") if name.strip())
    return tuple(map(_as_text, value)) if isinstance(value, Iterable) else (str(value),)


def _as_clauses(value: object) -> object:
    """Python may give {"A": 0.2, ("A", "B"): (0, 0.4), "B": [0, 0.2]}: a tuple is a range."""

    def written(values: object) -> str:
        if isinstance(values, tuple):
            return "..".join(map(str, values))
        several = isinstance(values, Iterable) and not isinstance(values, str)
        return ",".join(map(written, cast(Any, values))) if several else str(values)

    if isinstance(value, Mapping):
        names = (":".join(map(str, key)) if isinstance(key, tuple) else key for key in value)
        return tuple(f"{n}={written(v)}" for n, v in zip(names, value.values(), strict=True))
    return (value,) if isinstance(value, str) else value


def _as_conditions(value: object) -> object:
    """Python may give {"PARAMCD": "OS"}, and a list for any of several values."""
    if not isinstance(value, Mapping):
        return (value,) if isinstance(value, str) else value
    listed = {name: [v] if isinstance(_as_text(v), str) else v for name, v in value.items()}
    return tuple(f"{name}={one}" for name, values in listed.items() for one in values)


def _as_divisions(value: object) -> object:
    """Python may give {"age": [50, 65], "sex": None}: the cuts of each variable, if any."""
    if not isinstance(value, Mapping):
        return _as_names(value)
    cuts: Any = {name: () if own is None else _as_names(own) for name, own in value.items()}
    return tuple(f"{name}={':'.join(own)}" if own else str(name) for name, own in cuts.items())


def _text_encoding(name: str) -> str:
    try:
        b"ab".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError("it should be an encoding, such as utf-8 or windows-1250") from None
    return name


Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
Conditions = Annotated[tuple[str, ...], BeforeValidator(_as_conditions)]
Rows = Literal["original", "resampled"]
Scale = Literal["log_time", "survival", "rmst", "incidence", "time_lost", "competing_incidence"]

# Groups of options, as --help shows them.
FILE = "reading the file"
DATA, SIZE, SELECTION, EFFECTS, RUN = "data", "model and graph", "selection", "effects", "run"
VALIDATION, STUDY = "repeats, for validate, check and --pi cv", "study"
CHECKS = ("sham", "copies")
SENSITIVITY = "sensitivity"
CONFIG_HELP = "a YAML file of options; those that are given directly win over it"


def _option(group: str, metavar: str | None, text: str, default: Any = None, **limits: Any) -> Any:
    extra: dict[str, Any] = {"group": group, "metavar": metavar}
    return Field(default, description=text, json_schema_extra=extra, **limits)


class RunOptions(BaseModel):
    """Where and how a run takes place. None of these changes its results."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    out: Text | None = _option(
        RUN,
        "DIR",
        "folder or URI for results and checkpoints (default: in riaft-results/; in Python, none)",
    )
    overwrite: bool = _option(
        RUN, None, "replace another run's results or checkpoints in that folder", False
    )
    address: Text | None = _option(
        RUN,
        "ADDRESS",
        "the address of a Ray cluster (default: RAY_ADDRESS, or a private local Ray)",
    )
    executor: Literal["ray", "process"] | None = _option(
        RUN, None, "where the work runs (default: on Ray, unless it is shorter than Ray's start)"
    )
    max_workers: int | None = _option(RUN, "N", "use at most this many cores", ge=1)
    worker_timeout: float = _option(
        RUN,
        "SECONDS",
        "give up after so many seconds without any worker (default: 600)",
        600.0,
        gt=0,
    )
    tracking_uri: Text | None = _option(
        RUN, "URI", "MLflow store (default: MLFLOW_TRACKING_URI, or ./mlflow.db)"
    )
    experiment: Text | None = _option(RUN, "NAME", "MLflow experiment (default: riaft-dist)")
    log_patient_rows: bool = _option(RUN, None, "also log iste.parquet to MLflow", False)
    dry_run: bool = _option(RUN, None, "print the size and the cost of the run, and stop", False)
    quiet: bool = _option(RUN, None, "print no progress; warnings are still printed", False)


class FileOptions(BaseModel):
    """How to read a file, where its contents leave that open."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sheet: Text | None = _option(
        FILE, "NAME", "the sheet of a workbook: its name, or its number from 1"
    )
    missing: Names = _option(
        FILE, "A,B", "missing codes, such as 999, or bmi=999 for one column", ()
    )
    decimal: Literal["point", "comma"] | None = _option(
        FILE, None, "the decimal mark, where 1,250 could be read either way"
    )
    encoding: Annotated[Text, AfterValidator(_text_encoding)] | None = _option(
        FILE, "NAME", "the encoding of text that is not UTF-8, UTF-16 or Windows-1252"
    )
    as_written: Names = _option(
        FILE, "A,B", "columns of labels in which letter case counts, and NA is a label", ()
    )


class Settings(FileOptions, RunOptions):
    """The options of an analysis. Where one is None, `make_plan` chooses by preset and data."""

    time: Text | None = _option(DATA, "COL", "the column of times to the event or to censoring")
    start: Text | None = _option(
        DATA, "COL", "the column of dates of entry, where there is none of times"
    )
    end: Text | None = _option(
        DATA, "COL", "the column of dates of the event or of the last contact"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option(
        DATA, None, "the order of day, month and year, where the dates do not show it"
    )
    event: Text | None = _option(
        DATA, "COL", "the column that says whether the event happened (required)"
    )
    event_value: Text | None = _option(
        DATA, "V", "the value that marks an event; not needed for 0/1, 1/2, yes/no or dead/alive"
    )
    event_is: Literal["bad", "good"] | None = _option(
        DATA, None, "whether the event is one to avoid (default) or, like recovery, one to reach"
    )
    time_unit: Text | None = _option(
        DATA, "WORD", "the unit of the times, such as days, for the report's sentences"
    )
    competing: Names = _option(
        DATA, "V,W", "the values of the event's column that mark competing events", ()
    )
    entry: Text | None = _option(
        DATA, "COL", "the column of times at which patients came under observation"
    )
    time_lower: Text | None = _option(
        DATA, "COL", "the column of times after which events happened; 0 is by the first visit"
    )
    blank_event: Literal["censored", "drop"] | None = _option(
        DATA, None, "what an empty cell in the event's column means, where that is in doubt"
    )
    id: Text | None = _option(
        DATA, "COL", "the column that identifies patients; it is checked, and is no covariate"
    )
    where: Conditions = _option(
        DATA, "COL=VALUE", "use only the rows with that value; it may be repeated", ()
    )
    cluster: Text | None = _option(
        DATA, "COL", "the column of hospitals or sites; without it there is no random intercept"
    )
    treatment: Text | None = _option(
        DATA, "COL", "the column of each patient's arm (required for effects)"
    )
    covariates: Names | None = _option(
        DATA, "A,B", "the columns to use as covariates (default: every other one)"
    )
    exclude: Names = _option(DATA, "A,B", "columns to leave out", ())
    categorical: Names = _option(DATA, "A,B", "columns of numeric codes to treat as categories", ())

    preset: Literal["default", "paper"] = _option(
        SIZE,
        None,
        "which defaults to use: 'paper' follows Hu (2023), and other options override single steps",
        "default",
    )
    bootstraps: int | None = _option(
        SIZE, "B", "imputed data sets (default: 8 to 100, as the gaps need; for validate 20)", ge=1
    )
    chains: int | None = _option(
        SIZE,
        "C",
        "Gibbs chains for each fit (default: by the stage and the number of imputations)",
        ge=1,
    )
    trees: int | None = _option(
        SIZE, "M", "trees in the forest (default: by the stage and the model)", ge=1, le=10_000
    )
    burn_in: int | None = _option(SIZE, "N", "sweeps discarded at the start of a chain", ge=0)
    draws: int | None = _option(SIZE, "N", "sweeps that a chain runs after its burn-in", ge=1)
    seed: int = _option(SIZE, "N", "random seed (default: 1)", 1, ge=0)

    permutations: int = _option(
        SELECTION, "P", "permutations that make the null (default: 100)", 100, ge=1
    )
    alpha: float = _option(
        SELECTION,
        "A",
        "significance level of the selection and of the subgroups' splits (default: 0.05)",
        0.05,
        gt=0,
        lt=1,
    )
    control: Literal["fwer", "fdr"] | None = _option(
        SELECTION,
        None,
        "what alpha bounds: the chance of any false selection (default), or their expected share",
    )
    null: Literal["conditional", "outcome"] | None = _option(
        SELECTION,
        None,
        "shuffle each covariate given the others, or shuffle the outcome (paper: outcome)",
    )
    importance: Literal["contribution", "vip"] | None = _option(
        SELECTION, None, "the statistic that is tested (paper: vip)"
    )
    permute: Literal["within-cluster", "all"] | None = _option(
        SELECTION, None, "which patients exchange values in a permutation (paper: all)"
    )
    selection_rows: Rows | None = _option(
        SELECTION, None, "select on the patients, or on bootstrap resamples (paper: resampled)"
    )
    selection_imputer: Literal["blind", "outcome"] | None = _option(
        SELECTION, None, "whether the selection's imputer sees the outcome (paper: outcome)"
    )
    threshold: Literal["max-t", "local", "global-max", "global-se"] | None = _option(
        SELECTION, None, "what a variable's importance must exceed (paper: local)"
    )
    decision: Literal["pooled", "vote"] | None = _option(
        SELECTION,
        None,
        "test the mean over imputations, or test each and let them vote (paper: vote)",
    )
    pi: Annotated[float, Field(gt=0, le=1)] | Literal["cv"] = _option(
        SELECTION,
        "F",
        "share of the imputations that a vote needs (default: 0.1); 'cv' chooses it by concordance",
        0.1,
    )

    replicates: int | None = _option(
        VALIDATION,
        "N",
        "random divisions into folds (default: 5), or a check's samples (100)",
        ge=1,
    )
    patients: int | None = _option(
        VALIDATION, "N", "the most patients in each of a check's samples (default: 1000)", ge=50
    )
    folds: int | None = _option(VALIDATION, "K", "folds of each division (default: 2)", ge=2)
    fold_by: Literal["patient", "cluster"] | None = _option(
        VALIDATION, None, "whether a fold leaves out patients (default), or whole clusters"
    )
    comparators: Names | None = _option(
        VALIDATION,
        "A,B",
        "methods to validate as well: all, or of PEAMM, FrailtyPenal, FrailtyHL, riCox",
    )

    reference: Text | None = _option(EFFECTS, "ARM", "the arm that the others are compared with")
    horizon: float | None = _option(
        SIZE, "T", "the time at which risks and RMST are reported (default: from follow-up)", gt=0
    )
    landmark: float | None = _option(
        EFFECTS,
        "T",
        "with delayed entry, effects are for patients event-free then (default: by those at risk)",
        ge=0,
    )
    model: Literal["flexible", "plain"] | None = _option(
        EFFECTS,
        None,
        "the model for effects; 'plain' has trees and normal errors alone (paper: plain)",
    )
    adjust: Literal["all", "selected"] | None = _option(
        EFFECTS, None, "covariates to adjust for (paper: selected)"
    )
    effects_rows: Rows | None = _option(
        EFFECTS, None, "fit effects to the patients, or to bootstrap resamples (paper: resampled)"
    )

    subgroup_scale: Scale = _option(
        EFFECTS,
        None,
        "the scale on which subgroups are sought (default: log_time, or else incidence)",
        "log_time",
    )
    by: Annotated[tuple[str, ...], BeforeValidator(_as_divisions)] = _option(
        EFFECTS,
        "A,B",
        "planned subgroups: a category's levels, a number's thirds, or cuts as in age=50:65",
        (),
    )
    targeting: bool = _option(
        EFFECTS, None, "test on held-out patients whether it pays to treat by the model", False
    )
    random_slopes: bool = _option(EFFECTS, None, "let the arms' effects differ by cluster", False)
    slope_covariates: Names = _option(
        EFFECTS, "A,B", "covariates whose effects may differ by cluster, as the arms' then do", ()
    )

    confounding: Annotated[tuple[str, ...], BeforeValidator(_as_clauses)] = _option(
        SENSITIVITY,
        "ARM=C",
        "scenarios of hidden confounding, one for each arm or pair: ARM=0.2 says that its "
        "patients' log times would anyway be 0.2 longer, and ARM:OTHER=0.2 sets c(ARM, OTHER) "
        "alone; 0..0.4 is a range, and 0,0.2,0.4 a grid",
        (),
    )


def _as_in_an_analysis(option: str) -> Any:
    return Settings.model_fields[option]


class EvaluationOptions(FileOptions):
    """The options of `evaluate`. The columns' names and the horizon default to the run's."""

    time: Text | None = _as_in_an_analysis("time")
    start: Text | None = _as_in_an_analysis("start")
    end: Text | None = _as_in_an_analysis("end")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _as_in_an_analysis("date_order")
    event: Text | None = _option(DATA, "COL", "the column that says whether the event happened")
    event_value: Text | None = _as_in_an_analysis("event_value")
    blank_event: Literal["censored", "drop"] | None = _as_in_an_analysis("blank_event")
    id: Text | None = _as_in_an_analysis("id")
    where: Conditions = _as_in_an_analysis("where")
    cluster: Text | None = _option(DATA, "COL", "the column of hospitals or sites")
    treatment: Text | None = _option(DATA, "COL", "the column of the arm that each patient got")
    horizon: float | None = _option(
        DATA, "T", "the time at which risks are judged (default: the run's)", gt=0
    )
    out: Text | None = _as_in_an_analysis("out")
    overwrite: bool = _as_in_an_analysis("overwrite")
    tracking_uri: Text | None = _as_in_an_analysis("tracking_uri")
    experiment: Text | None = _as_in_an_analysis("experiment")
    quiet: bool = _as_in_an_analysis("quiet")


class StudySettings(RunOptions):
    """The options of a study. Sizes apply to both kinds of riAFT-BART."""

    designs: Names | None = _option(
        STUDY, "A,B", "the designs to simulate (default: the paper's); docs/accuracy.md lists all"
    )
    methods: Names | None = _option(STUDY, "A,B", "the methods to compare (default: all)")
    replicates: int = _option(
        STUDY, "N", "data sets of each design (default: 250)", 250, ge=1, lt=10**6
    )
    bootstraps: int | None = _as_in_an_analysis("bootstraps")
    permutations: int = _as_in_an_analysis("permutations")
    chains: int | None = _as_in_an_analysis("chains")
    trees: int | None = _as_in_an_analysis("trees")
    burn_in: int | None = _as_in_an_analysis("burn_in")
    draws: int | None = _as_in_an_analysis("draws")
    seed: int = _as_in_an_analysis("seed")


def option_notes(field: FieldInfo) -> dict[str, Any]:
    notes = field.json_schema_extra
    assert isinstance(notes, dict)
    return notes
