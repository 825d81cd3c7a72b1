"""The entries of summary.json on heterogeneity. The saved model holds the subgroups too."""

from pydantic import Field

from riaft_dist.base.records import Record
from riaft_dist.model.summaries import Interval


class Subgroup(Record):
    """One node of a tree. The root has none of the fields from `parent` on."""

    rule: str
    n: int
    leaf: bool
    estimate: float
    lower: float
    upper: float
    parent: int = -1
    criterion: str = ""  # the last part of the rule, whose pieces follow
    variable: str = ""
    above: float | None = None
    at_most: float | None = None
    levels: list[str] | None = None


class Modifier(Record):
    """A covariate that entered the forest, with the R² that was then reached."""

    variable: str
    r2: float


class LeadingRule(Record):
    """A rule of the forest, with its patients' share, mean effect and variance of effects."""

    rule: str
    frequency: float
    effect: float
    error: float


class Interaction(Record):
    """Two covariates, with the share of the forest's rules that hold both."""

    variables: list[str]
    support: float


class Evidence(Record):
    """How a tree was found."""

    modifiers: list[Modifier] = Field(default_factory=list)
    rules: list[LeadingRule] = Field(default_factory=list)
    interactions: list[Interaction] = Field(default_factory=list)


class PairSubgroups(Evidence):
    """One pair's tree of subgroups. The evidence is given only where the effect varies."""

    treatment: str
    reference: str
    scale: str
    varies: bool
    tree: list[Subgroup]


class Slope(Record):
    """How one contrast differs between clusters. A numeric covariate's has no levels."""

    variable: str
    treatment: str | None
    reference: str | None
    probability: float  # that clusters differ
    typical: Interval | None = None  # only for the arms
    sd: Interval
    new_cluster: Interval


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
    """Whether it pays to treat by the model, as tested in held-out patients."""

    scale: str
    judged: int  # the number of patients in the evaluation folds
    variation: Gain
    rule_gain: Gain
    rule: list[Advice]  # as learned from all patients
    alike: str  # the best arm for everyone
