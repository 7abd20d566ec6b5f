"""How a result shows itself: a line at the prompt, and a table in Jupyter."""

from html import escape

import pandas as pd


class Displayed:
    """The base of results that have a `table`. A dataclass that takes it needs `repr=False`."""

    def describe(self) -> str:
        """The result in one line."""
        raise NotImplementedError

    def _shown_table(self) -> pd.DataFrame:
        return self.table  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.describe()}>"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.describe())}</p>{self._shown_table().to_html(max_rows=20, na_rep='–', border=0)}"
