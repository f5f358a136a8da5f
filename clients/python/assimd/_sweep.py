"""The table of a sweep."""
from collections.abc import Mapping
from typing import Any


class Sweep:
    """`entries` has each combination's `values`, `status`, `id`, `summary` and any `error`.

    Client.run(id).result() is the full result of one.
    """

    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data = data
        self.entries: list[dict[str, Any]] = data["sweep"]
        self.warnings: list[str] = data.get("warnings", [])

    def __repr__(self) -> str:
        return f"<assimd.Sweep of {len(self.entries)} combinations>"

    def to_dataframe(self) -> Any:
        """A row for each: its values by pointer, then such columns as `twin.rmse`."""
        import pandas
        rows = [{**entry["values"], **{key: entry.get(key) for key in ("status", "id", "error")}}
                for entry in self.entries]
        figures = pandas.json_normalize([entry["summary"] or {} for entry in self.entries])
        return pandas.DataFrame(rows).join(figures)
