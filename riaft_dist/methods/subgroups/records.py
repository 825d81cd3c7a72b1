"""The subgroups of one pair of arms, as summary.json and the saved model hold them."""

from pydantic import Field

from riaft_dist.base.records import Record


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
