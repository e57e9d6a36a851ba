"""Read first guesses for a form's constants from a formula that has numbers in their places."""

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.lookups import at_common_values
from sgeregressor._expression.nodes import Nodes, is_numeric
from sgeregressor._grammar.spellings import with_signs_in_numbers


def guessed_values(form: Nodes, formula: Nodes) -> Array | None:
    """Return a value for each constant, or None if the formula is not laid out as the form is."""
    constants = Constants(form)
    count = len(constants.places)
    # Each constant's value is its number from 1, and takes up the signs that stand before it.
    marked = with_signs_in_numbers(constants.put(range(1, count + 1)))
    written = with_signs_in_numbers(at_common_values(formula))
    if len(marked) != len(written):
        return None
    values = np.full(count, np.nan)
    for own, other in zip(marked, written, strict=True):
        if own.op == "const" and is_numeric([other]):
            values[round(abs(own.value)) - 1] = np.sign(own.value) * other.value
        elif own[:3] != other[:3]:
            return None
    return values
