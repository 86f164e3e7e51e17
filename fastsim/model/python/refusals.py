"""What a function cannot do while it is traced, and the message that quotes its line and the replacement."""

import linecache
import re
import traceback
from types import FrameType

from fastsim.errors import InputError

LIBRARIES = ("numpy", "scipy")
WHOLE_NUMBERS = (
    "Write np.floor(x) for int(x), and np.interp(np.floor(t), range(len(data)), data) for data[int(t)]. "
    "Make an array that you fill of floats. Give a size as a default in the function, not in parameters."
)
# By what Python's or NumPy's own error says.
_ADVICE = {
    r"'Traced'.* (iterable|subscriptable|len)|non-iterable Traced": (
        "This is one number. The function is called as f(t, y, ...), not as odeint's f(y, t, ...)."
    ),
    "values to unpack|out of bounds|cannot reshape": (
        "y holds one number for each value in states, in their order. Check that all are listed."
    ),
    "valid indices": WHOLE_NUMBERS,
}
_LAST_ADVICE = "If it works with plain numbers, use arithmetic and NumPy's functions here, such as np.interp."


class TraceError(Exception):
    """An operation that cannot be traced. It is no ValueError or TypeError, which the function may catch."""


class ValueNeededError(TraceError):
    """Something asked a traced number for its value. The message is what to write instead."""


class BranchError(ValueNeededError):
    """Something asked whether a traced number is true."""


def untraceable(name: str) -> str:
    if name.startswith("scipy.sparse"):
        return "a sparse matrix cannot be traced. Use its toarray(), whose zeros cost nothing."
    return (
        f"{name} cannot be traced like this. Write it with arithmetic, NumPy's elementary functions and "
        "np.where, or tabulate it for np.interp."
    )


def _module(frame: FrameType) -> str:
    """The public part of the name of a frame's module, such as scipy.stats."""
    return str(frame.f_globals.get("__name__", "")).partition("._")[0]


def is_users(frame: FrameType) -> bool:
    return _module(frame).partition(".")[0] not in ("fastsim", *LIBRARIES)


def explain(error: Exception) -> InputError:
    place, line, library = "", "", None
    for frame, number in traceback.walk_tb(error.__traceback__):
        if is_users(frame):
            code, library = frame.f_code, None
            place = f"{code.co_filename}, line {number}, in {code.co_name}: "
            line = linecache.getline(code.co_filename, number).strip()
        elif _module(frame).startswith(LIBRARIES):
            library = library or _module(frame)
    return InputError(f"{place}{_cause(error, line, library)}\n    {line}".rstrip())


def _cause(error: Exception, line: str, library: str | None) -> str:
    """The cause and the remedy. `library` is the module that the user's line called, if the error arose there."""
    if type(error) is TraceError:
        return str(error)
    if library and (library.startswith("scipy") or isinstance(error, ValueNeededError)):
        return untraceable(library)
    if isinstance(error, BranchError) and line.startswith("assert "):
        return "an assert cannot be traced. Remove it; bounds in the model's text do its job."
    if isinstance(error, BranchError):
        return (
            "Python must choose a branch here, but the choice differs between runs or times. "
            "Write np.where(condition, value_if_true, value_if_false). Use & | ~ for and, or, not; "
            "(a <= t) & (t < b) for a <= t < b; and np.maximum, np.minimum, np.any, np.all for the built-in ones."
        )
    if isinstance(error, ValueNeededError):
        return f"this needs a plain number, but the value differs between runs or times. {error}"
    advice = next((advice for sign, advice in _ADVICE.items() if re.search(sign, str(error))), _LAST_ADVICE)
    return f"tracing raised {type(error).__name__}: {str(error).rstrip('.')}. {advice}"
