"""What is needed, beside the draws, to evaluate a fitted model at any rows."""

from typing import NamedTuple

from riaft_dist.sampler.cluster_terms import SlopeBasis
from riaft_dist.sampler.flexible.basis import Basis
from riaft_dist.sampler.flexible.dial import Dial
from riaft_dist.sampler.rules import Rules


class ModelForm(NamedTuple):
    """A model's splitting rules and bases. The arm is the last variable of each."""

    rules: Rules
    n_arms: int
    basis: Basis | None = None  # None for the plain model
    slopes: SlopeBasis | None = None  # None without random slopes
    dial: Dial | None = None  # None for the plain model, and in model files of version 2
    competing: "ModelForm | None" = None  # that of the competing events' hazard
