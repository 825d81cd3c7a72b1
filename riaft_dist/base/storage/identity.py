"""What decides a run's results, and so whether work that was saved earlier belongs to it."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from riaft_dist.base.errors import flag
from riaft_dist.base.records import Record

Revisions = dict[str, dict[str, int]]  # for each stage, the revision of each method that it uses
_FIRST_DEFAULT = 100  # the first release wrote this for --bootstraps, where none was given
_CONDITIONAL_NULL = "conditional null"  # the method whose presence records --null


SCORE_TEST = "score test"  # among the revisions of a run whose --importance is the score
GENERATION_OF_DEFAULTS = 3  # raised by each release that changes the default of a method
_SCORE_BY_DEFAULT = 3  # the first such generation with the score test


class Identity(Record):
    """The user's request, and how one release meets it.

    Runs with the same command, data and settings are the same request, whichever release made
    them. Releases may differ in the sizes of the fits and in the methods' revisions.
    """

    command: str
    data: str  # the cohort's fingerprint
    settings: dict[str, Any]  # those that can change a result
    fits: dict[str, Any]  # their sizes, by stage
    revisions: Revisions = Field(default_factory=dict)  # a method that is not named is at 1
    defaults: int = 2  # those under which it was asked for; no part of the request

    def difference_from(self, other: "Identity") -> str:
        """Say how the other run's request differs from this one, or nothing if it does not."""
        if self.command != other.command:
            return f"of `riaft {other.command}`"
        if self.data != other.data:
            return "on other data"
        theirs = dict(other.settings)
        if "bootstraps" not in self.settings and theirs.get("bootstraps") == _FIRST_DEFAULT:
            del theirs["bootstraps"]
        changed = [
            f"no {flag(name)}" if value is None else f"{flag(name)} was {value}"
            for name in theirs | self.settings
            if (value := theirs.get(name)) != self.settings.get(name)
        ]
        return f"with other settings ({', '.join(changed)})" if changed else ""

    def difference_in_new_defaults(self, other: "Identity") -> str:
        """Say how the other run differs in an option whose default has changed, if it does.

        `difference_from` passes over --null, --bootstraps and the score test, because a run that
        began under their old defaults must still be finished by the command that began it.
        """
        changed = []
        if self._null() != other._null():
            changed.append(f"--null was {other._null()}")
        elif other.defaults >= _SCORE_BY_DEFAULT and self._importance() != other._importance():
            changed.append(f"--importance was {other._importance()}")
        if "bootstraps" in other.settings and "bootstraps" not in self.settings:
            changed.append(f"--bootstraps was {other.settings['bootstraps']}")
        return f"with other settings ({', '.join(changed)})" if changed else ""

    def same_fits(self, other: "Identity", stage: str) -> bool:
        """Tell whether both runs would compute that stage alike, given the same request."""
        stages = {stage}
        if stage not in {*self.revisions, *other.revisions}:  # a check runs the others within it
            stages = self.revisions.keys() & other.revisions.keys()
        for own in stages:
            if revised(self.revisions.get(own, {})) != revised(other.revisions.get(own, {})):
                return False
        if stage in self.fits:
            return bool(self.fits[stage] == other.fits.get(stage))
        return self.fits == other.fits  # a stage without sizes of its own builds on the others'

    def same_results(self, other: "Identity") -> bool:
        stages = {*self.fits, *self.revisions, *other.fits, *other.revisions}
        return not self.difference_from(other) and all(self.same_fits(other, s) for s in stages)

    def _null(self) -> str:
        return "conditional" if self._uses(_CONDITIONAL_NULL) else "outcome"

    def _importance(self) -> str:
        return "score" if self._uses(SCORE_TEST) else str(self.settings.get("importance"))

    def _uses(self, method: str) -> bool:
        return any(method in methods for methods in self.revisions.values())


def revised(revisions: Mapping[str, int]) -> dict[str, int]:
    """Keep the methods that have changed since their first revision."""
    return {method: number for method, number in revisions.items() if number > 1}
