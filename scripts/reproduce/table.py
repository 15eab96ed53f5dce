from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def signed(value: float) -> str:
    """With a real minus sign, and ∞ for an infinite value."""
    return f"{value:.1f}".replace("-", "−").replace("inf", "∞")
