"""A finished front, and its rows as users see them."""

from typing import NamedTuple

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes, constant_positions
from sgeregressor._expression.rounding import NeededDigits
from sgeregressor._finishing.uncertainty import Uncertainty
from sgeregressor._likelihoods.noise import Noise
from sgeregressor._search.settings import Settings


class FrontRow(NamedTuple):
    """A row of the front."""

    nodes: Nodes
    loss: float  # in the user's units, on all rows
    rrse: float
    rates: Array
    digits: NeededDigits
    uncertainty: Uncertainty | None = None  # None in a model of the first release


class Front(NamedTuple):
    """The finished formulas."""

    rows: list[FrontRow]  # by rising size and falling loss
    chosen: int
    noise: Noise


def as_shown(settings: Settings, nodes: Nodes) -> Nodes:
    """Return a formula in the user's own units."""
    return settings.units.restore(nodes) if settings.units else nodes


def row_as_shown(settings: Settings, row: FrontRow) -> FrontRow:
    """Do the same for a row of the front."""
    if settings.units is None or row.uncertainty is None:
        return row
    nodes = settings.units.restore(row.nodes)
    moved = dict(zip(constant_positions(row.nodes), constant_positions(nodes), strict=True))
    places = [[moved[place] for place in group] for group in row.uncertainty.places]
    known = row.uncertainty._replace(places=places, offset=float(settings.units.offsets[-1]))
    most = max((count for _, count in row.digits), default=0) + 1
    factors = tuple((factor, most) for factor in settings.units.factors.tolist() if factor != 1)
    return row._replace(nodes=nodes, uncertainty=known, digits=row.digits + factors * (most > 1))
