"""The test for a deadline that long computations take."""


def never() -> bool:
    """Stand in where there is no limit on time."""
    return False
