"""The base of the typed records that are stored as JSON."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A record with named, typed fields. One never given a value is left out of the JSON.

    Keys that this release does not know are kept, so that rewriting a file loses nothing.
    """

    model_config = ConfigDict(extra="allow", validate_by_name=True, serialize_by_alias=True)

    def to_json(self) -> dict[str, Any]:
        """Convert the record to dictionaries, lists, text and numbers."""
        return self.model_dump(mode="json", exclude_unset=True)
