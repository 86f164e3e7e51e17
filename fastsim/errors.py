"""What fastsim raises and warns with. Every message names a cause and a fix."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator

_LONGEST_LISTING = 12


class FastsimError(Exception):
    """The base of all errors that fastsim raises on purpose."""


class InputError(FastsimError, ValueError):
    """A model, sweep or argument cannot be used. Nothing has been computed or changed."""


class StoreError(FastsimError):
    """A result store is unfinished, damaged or cannot be written."""


class FastsimWarning(UserWarning):
    """A result exists, but some of it should not be trusted."""


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Says where in a sweep a fault lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name`, or else the choices."""
    choices = list(valid)
    folded = {choice.casefold(): choice for choice in reversed(choices)}
    if nearest := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not choices:
        return "There are none to choose from."
    more = ", ..." if len(choices) > _LONGEST_LISTING else "."
    return f"Choose from: {', '.join(choices[:_LONGEST_LISTING])}{more}"
