"""A finished front, and its rows as users see them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes
from sgeregressor._expression.rounding import NeededDigits
from sgeregressor._finishing.judge import Candidate
from sgeregressor._finishing.uncertainty import Uncertainty
from sgeregressor._kernels.losses import LOSSES
from sgeregressor._likelihoods.noise import Noise
from sgeregressor._search.settings import Settings

Key = TypeVar("Key")


class FrontRow(NamedTuple):
    """A row of the front."""

    nodes: Nodes
    loss: float  # in the user's units, on all rows
    rrse: float
    rates: Array
    digits: NeededDigits
    uncertainty: Uncertainty | None = None  # None in a model of the first release


class Rival(NamedTuple):
    """One of the distinct formulas that the rows allow."""

    row: FrontRow
    probability: float
    law: str  # its name, if it is a classical law


class Front(NamedTuple):
    """The finished formulas."""

    rows: list[FrontRow]  # by rising size and falling loss
    chosen: int
    rivals: list[Rival]  # the likeliest first
    noise: Noise
    approximate: bool = False  # the chosen one leaves a tiny rest that is not noise
    doubt: str = ""  # any other reason not to trust it
    forms: Sequence[Candidate] = ()  # behind the model, the rivals and the front, in that order


def on_the_front(chosen: Key, scores: Mapping[Key, tuple[int, float]]) -> list[Key]:
    """Return the chosen formula, and the others that none beats in both size and loss."""
    size, loss = scores[chosen]
    # A formula that beats the chosen one lost to it as too unlikely, or too finely tuned.
    others = [key for key, own in scores.items() if not (own[0] <= size and own[1] <= loss)]
    front: list[Key] = []
    for key in sorted([chosen, *others], key=scores.__getitem__):
        if not front or scores[key][1] < scores[front[-1]][1]:
            front.append(key)
    return front


def as_shown(settings: Settings, nodes: Nodes) -> Nodes:
    """Return a formula in the user's own units."""
    return settings.units.restore(nodes) if settings.units else nodes


def loss_as_shown(settings: Settings, loss: Any) -> Any:
    """Return a loss in the user's own units. Their own loss has been given those."""
    name = settings.objective.loss
    if settings.units is None or callable(name):
        return loss
    return loss / settings.units.factors[-1] ** LOSSES[name].degree


def _listed_positions(nodes: Nodes) -> list[int]:
    return [at for at, node in enumerate(nodes) if node.op == "const" or node.named]


def row_as_shown(settings: Settings, row: FrontRow) -> FrontRow:
    """Return a row of the front in the user's own units."""
    units, known = settings.units, row.uncertainty
    if units is None or known is None:
        return row
    nodes = units.restore(row.nodes)
    moved = dict(zip(_listed_positions(row.nodes), _listed_positions(nodes), strict=True))
    factor = float(units.factors[-1])
    known = known._replace(
        places=[[moved[place] for place in group] for group in known.places],
        offset=float(units.offsets[-1]),
        smallest=known.smallest / factor,
        knee=known.knee / factor,
        sigma=known.sigma / (1.0 if known.smallest or settings.noise == "known" else factor),
        usual_sigma=known.usual_sigma / (1.0 if known.smallest else factor),
    )
    most = max((count for _, count in row.digits), default=0) + 1
    sizes = [*units.factors[:-1].tolist(), 1 / factor]
    digits = row.digits + tuple((size, most) for size in sizes if size != 1 and most > 1)
    loss = float(loss_as_shown(settings, row.loss))
    return row._replace(nodes=nodes, loss=loss, uncertainty=known, digits=digits)
