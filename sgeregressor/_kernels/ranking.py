"""Non-dominated sorting on loss and size."""

from .._arrays import Array
from .jit import kernel


@kernel
def rank_fronts(sizes: Array, smallest: Array, ranks: Array) -> None:
    """Give each individual the number of its front, from sizes in the order of rising loss.

    An individual joins the first front whose members so far are all larger. `smallest` is scratch
    space for the smallest size in each front.
    """
    n_fronts = 0
    for position in range(len(sizes)):
        low, high = 0, n_fronts
        while low < high:
            middle = (low + high) // 2
            if smallest[middle] > sizes[position]:
                high = middle
            else:
                low = middle + 1
        smallest[low] = sizes[position]
        ranks[position] = low
        n_fronts = max(n_fronts, low + 1)
