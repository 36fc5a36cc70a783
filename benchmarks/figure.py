"""One measured figure beside its target."""

import statistics
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    limit: float
    unit: str = ""
    # What it was worked out from.
    basis: str = ""

    def __str__(self):
        verdict = "met" if self.value <= self.limit else "MISSED"
        measured, target = f"{self.value:.3g}{self.unit}", f"≤ {self.limit:g}{self.unit}"
        return f"| {self.name} | {measured} | {target} | {verdict} | {self.basis} |"


def ratio(name, ours, theirs, limit, unit="s"):
    return Figure(
        name,
        ours / theirs,
        limit,
        "\N{MULTIPLICATION SIGN}",
        f"{ours:.3g} {unit} against {theirs:.3g} {unit}",
    )


def percentile(values, rank):
    return statistics.quantiles(values, n=100, method="inclusive")[rank - 1]
