"""The heights, centres and widths of a formula's peaks, with their standard errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._expression.nodes import NEG, Nodes, signed_terms, used_columns
from sgeregressor._expression.peaks import Peak, peak_of
from sgeregressor._inference.constants import ListedConstants
from sgeregressor._report.uncertainty import Uncertainty

_STEP = 1e-3
"""Derivatives are taken over this share of a constant's standard error."""


class MeasuredPeak(NamedTuple):
    """One peak."""

    shape: str
    column: int
    measures: list[tuple[float, float]]  # the height, the centre and the width, each with its error

    @property
    def centre(self) -> float:
        """Where it lies along its column."""
        return self.measures[1][0]


def _peaks(nodes: Nodes) -> list[Peak | None]:
    return [peak_of(term if sign > 0 else (*term, NEG)) for sign, term in signed_terms(nodes)]


def peaks_of(nodes: Nodes, known: Uncertainty) -> Iterator[MeasuredPeak]:
    """Yield the terms of the outer sum that are peaks."""
    peaks = _peaks(nodes)
    if not any(peaks):
        return
    listed = ListedConstants(nodes, known)
    slopes = np.zeros((len(peaks), 3, len(listed.values)))
    for places, (table, entries) in zip(known.places, known.by_constant(nodes), strict=True):
        value, error = nodes[places[0]].value, known.errors[entries.start]
        if table or not error:
            continue
        step = _STEP * min(error, abs(value) or 1.0)
        moved = list(nodes)
        for place in places:
            own = nodes[place].value
            moved[place] = nodes[place]._replace(value=own + (step if own == value else -step))
        index = listed.entries.index(entries.start)
        for at, (before, after) in enumerate(zip(peaks, _peaks(tuple(moved)), strict=True)):
            if before and after:
                slopes[at, :, index] = (
                    np.subtract(after[1:], before[1:]) / step * listed.signs[index]
                )
    for peak, own_slopes, (_, term) in zip(peaks, slopes, signed_terms(nodes), strict=True):
        if peak:
            measures = list(zip(peak[1:], map(listed.error, own_slopes), strict=True))
            yield MeasuredPeak(peak.shape, used_columns(term)[0], measures)
