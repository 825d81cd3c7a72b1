"""One set of options, for the flags, the YAML file, the Python keywords and MLflow."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar, cast

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from riaft_dist.errors import InputError, cause, flag, listing, suggestion
from riaft_dist.storage.places import Place, place_of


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


def _text_encoding(name: str) -> str:
    try:
        b"ab".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError("it should be an encoding, such as utf-8 or windows-1250") from None
    return name


Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
Rows = Literal["original", "resampled"]

# Groups of options, as --help shows them.
FILE = "reading the file"
DATA, SIZE, SELECTION, EFFECTS, RUN = "data", "model and graph", "selection", "effects", "run"
VALIDATION, STUDY = "cross-validation, for validate and --pi cv", "study"
SENSITIVITY = "sensitivity"


def _option(group: str, metavar: str | None, text: str, default: Any = None, **limits: Any) -> Any:
    extra: dict[str, Any] = {"group": group, "metavar": metavar}
    return Field(default, description=text, json_schema_extra=extra, **limits)


class RunOptions(BaseModel):
    """Where and how a run takes place. None of these changes its results."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    out: Text | None = _option(
        RUN,
        "DIR",
        "folder or URI for results and checkpoints (default: in riaft-results/)",
    )
    overwrite: bool = _option(
        RUN, None, "replace another run's results or checkpoints in that folder", False
    )
    address: Text | None = _option(
        RUN, "ADDRESS", "a Ray cluster (default: RAY_ADDRESS, or a private local Ray)"
    )
    max_workers: int | None = _option(RUN, "N", "use at most this many cores", ge=1)
    worker_timeout: float = _option(
        RUN, "SECONDS", "give up after so long without any worker (default: 600)", 600.0, gt=0
    )
    tracking_uri: Text | None = _option(
        RUN, "URI", "MLflow store (default: MLFLOW_TRACKING_URI, or ./mlflow.db)"
    )
    experiment: Text | None = _option(RUN, "NAME", "MLflow experiment (default: riaft-dist)")
    log_patient_rows: bool = _option(RUN, None, "also log iste.parquet to MLflow", False)
    dry_run: bool = _option(RUN, None, "print the size and the cost of the run, and stop", False)
    quiet: bool = _option(RUN, None, "print no progress; warnings are still printed", False)


class FileOptions(BaseModel):
    """What a file cannot say of itself."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sheet: Text | None = _option(FILE, "NAME", "of a workbook: its name, or its number from 1")
    missing: Names = _option(
        FILE, "A,B", "missing codes, such as 999, or bmi=999 for one column", ()
    )
    decimal: Literal["point", "comma"] | None = _option(
        FILE, None, "the decimal mark, where 1,250 could be read either way"
    )
    encoding: Annotated[Text, AfterValidator(_text_encoding)] | None = _option(
        FILE, "NAME", "for text other than UTF-8, UTF-16 and Windows-1252"
    )
    as_written: Names = _option(
        FILE, "A,B", "columns of labels in which letter case counts, and NA is a label", ()
    )


class Settings(FileOptions, RunOptions):
    """None leaves the choice to the preset or the data: see `plan`."""

    time: Text | None = _option(DATA, "COL", "time to the event or to censoring")
    start: Text | None = _option(DATA, "COL", "in place of --time: the date of entry")
    end: Text | None = _option(DATA, "COL", "and the date of the event or of the last contact")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option(
        DATA, None, "of day, month and year, where the dates do not show it"
    )
    event: Text | None = _option(DATA, "COL", "whether the event happened (required)")
    event_value: Text | None = _option(
        DATA, "V", "the value that marks an event; not needed for 0/1, 1/2, yes/no or dead/alive"
    )
    cluster: Text | None = _option(DATA, "COL", "hospital or site; without it, no random intercept")
    treatment: Text | None = _option(DATA, "COL", "the arm of each patient (required for effects)")
    covariates: Names | None = _option(DATA, "A,B", "columns to use (default: every other one)")
    exclude: Names = _option(DATA, "A,B", "columns to leave out", ())
    categorical: Names = _option(DATA, "A,B", "numeric codes to treat as categories", ())

    preset: Literal["default", "paper"] = _option(
        SIZE, None, "'paper' follows Hu (2023); other options override single steps", "default"
    )
    bootstraps: int | None = _option(
        SIZE, "B", "imputed data sets (default: 100, for validate 20; 1 if complete)", ge=1
    )
    chains: int | None = _option(SIZE, "C", "chains for each fit", ge=1)
    trees: int | None = _option(SIZE, "M", "trees in the forest", ge=1, le=10_000)
    burn_in: int | None = _option(SIZE, "N", "sweeps discarded at the start of a chain", ge=0)
    draws: int | None = _option(SIZE, "N", "sweeps after burn-in", ge=1)
    seed: int = _option(SIZE, "N", "random seed (default: 1)", 1, ge=0)

    permutations: int = _option(SELECTION, "P", "size of the null (default: 100)", 100, ge=1)
    alpha: float = _option(SELECTION, "A", "significance level (default: 0.05)", 0.05, gt=0, lt=1)
    importance: Literal["contribution", "vip"] | None = _option(
        SELECTION, None, "the statistic that is tested (paper: vip)"
    )
    permute: Literal["within-cluster", "all"] | None = _option(
        SELECTION, None, "which rows exchange outcomes (paper: all)"
    )
    selection_rows: Rows | None = _option(
        SELECTION, None, "fit the patients, or bootstrap resamples of them (paper: resampled)"
    )
    selection_imputer: Literal["blind", "outcome"] | None = _option(
        SELECTION, None, "whether the imputer sees the outcome (paper: outcome)"
    )
    threshold: Literal["max-t", "local", "global-max", "global-se"] | None = _option(
        SELECTION, None, "what a variable's importance must exceed (paper: local)"
    )
    decision: Literal["pooled", "vote"] | None = _option(
        SELECTION, None, "test the average over imputations, or each and count (paper: vote)"
    )
    pi: Annotated[float, Field(gt=0, le=1)] | Literal["cv"] = _option(
        SELECTION,
        "F",
        "share of the imputations that a vote needs (default: 0.1); 'cv' chooses it by concordance",
        0.1,
    )

    replicates: int | None = _option(VALIDATION, "N", "random divisions (default: 5)", ge=1)
    folds: int | None = _option(VALIDATION, "K", "parts of each division (default: 2)", ge=2)
    comparators: Names | None = _option(
        VALIDATION, "A,B", "for validate: all, or some of PEAMM, FrailtyPenal, FrailtyHL and riCox"
    )

    reference: Text | None = _option(EFFECTS, "ARM", "the arm that the others are compared with")
    horizon: float | None = _option(
        EFFECTS, "T", "time for survival probability and RMST (default: from follow-up)", gt=0
    )
    model: Literal["flexible", "plain"] | None = _option(
        EFFECTS, None, "'plain' has trees and normal errors alone (paper: plain)"
    )
    adjust: Literal["all", "selected"] | None = _option(
        EFFECTS, None, "covariates to adjust for (paper: selected)"
    )
    effects_rows: Rows | None = _option(
        EFFECTS, None, "fit the patients, or bootstrap resamples of them (paper: resampled)"
    )

    subgroup_scale: Literal["log_time", "survival", "rmst"] = _option(
        EFFECTS, None, "the scale on which subgroups are sought (default: log_time)", "log_time"
    )
    random_slopes: bool = _option(EFFECTS, None, "let the arms' effects differ by cluster", False)
    slope_covariates: Names = _option(
        EFFECTS, "A,B", "covariates whose effects may differ too; implies --random-slopes", ()
    )

    confounding: Annotated[tuple[str, ...], BeforeValidator(_as_clauses)] = _option(
        SENSITIVITY,
        "ARM=C",
        "ARM=0.2: its patients' log times would anyway be 0.2 longer; ARM:OTHER=0.2 sets c(ARM, "
        "OTHER) alone; 0..0.4 is a range and 0,0.2,0.4 a grid; repeat the flag for more arms",
        (),
    )


def _as_in_an_analysis(option: str) -> Any:
    return Settings.model_fields[option]


class StudySettings(RunOptions):
    """The sizes apply to both kinds of riAFT-BART, and `bootstraps` to the comparators too."""

    designs: Names | None = _option(
        STUDY, "A,B", "default: the paper's; docs/accuracy.md lists all"
    )
    methods: Names | None = _option(STUDY, "A,B", "default: all")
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


Options = TypeVar("Options", bound=BaseModel)


def option_notes(field: FieldInfo) -> dict[str, Any]:
    notes = field.json_schema_extra
    assert isinstance(notes, dict)
    return notes


def make_settings(options: Mapping[str, Any], defaults: Mapping[str, Any] = {}) -> Settings:
    return check_outcome(make_options(Settings, options, defaults))


def check_outcome(settings: Settings) -> Settings:
    problems, dates = [], (settings.start, settings.end)
    if settings.time and any(dates):
        problems.append("Give either --time, or --start and --end.")
    elif not settings.time and not all(dates):
        problems.append(
            "--time is required: name the column that holds the time. "
            "For dates, give both --start and --end."
        )
    if not settings.event:
        problems.append("--event is required: name the column that holds the event.")
    if problems:
        raise InputError("\n".join(problems))
    return settings


def make_options(
    kind: type[Options], options: Mapping[str, Any], defaults: Mapping[str, Any] = {}
) -> Options:
    """Check the options. They win over those in the file that the option `config` names."""
    given = {name: value for name, value in options.items() if value is not None}
    stored = _read_config(place_of(given.pop("config"))) if "config" in given else {}
    try:
        return kind(**{**defaults, **stored, **given})
    except ValidationError as error:
        first = {problem["loc"][0]: problem for problem in reversed(error.errors())}
        lines = [_explain(problem, kind) for problem in reversed(first.values())]
        raise InputError("\n".join(lines)) from None


def choose(option: str, given: Iterable[str] | None, choices: Iterable[str]) -> tuple[str, ...]:
    """The choices that were named, in any case; all of them for None or "all"."""
    known = {choice.casefold(): choice for choice in choices}
    named = {"all"} if given is None else {name.casefold() for name in given}
    if not named or named - {"all", *known}:
        raise InputError(
            f"{flag(option)} cannot be {','.join(given or ())!r}: "
            f"choose from {listing(known.values(), 20)}."
        )
    return tuple(choice for name, choice in known.items() if {name, "all"} & named)


def _explain(problem: Mapping[str, Any], kind: type[BaseModel]) -> str:
    name = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        return f"There is no option {name!r}.{suggestion(name, kind.model_fields)}"
    rule = problem["msg"].replace("Input should", "it should", 1).removeprefix("Value error, ")
    return f"{flag(name)} cannot be {problem['input']!r}: {rule}."


def _read_config(path: Place) -> dict[str, Any]:
    """Every scalar is read as text, so that YAML turns no label `no` or `010` into another."""
    try:
        stored = yaml.load(path.read(), yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {cause(error)}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"The config file {path} is not valid YAML: {error}") from None
    if not isinstance(stored or {}, dict):
        raise InputError(f"The config file {path} must hold lines such as 'time: days'.")
    pairs = (stored or {}).items()
    return {key.replace("-", "_"): value for key, value in pairs if value not in ("", "null", "~")}
