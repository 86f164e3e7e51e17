"""The one validator of keys: those of sweep, fit and cluster files, and functions' arguments."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fastsim.errors import InputError, suggest

_EXPECTED = {
    "bool_type": "True or False",
    "float_type": "a number",
    "finite_number": "a finite number",
    "greater_than": "a number above zero",
    "int_type": "a whole number",
    "string_type": "a name in quotes",
    "list_type": "a list in square brackets",
    "dict_type": "a table of names and values",
    "model_type": "a table of names and values",
    "too_short": "at least one entry",
}
_UNION_BRANCHES = ("function-", "constrained-")  # pydantic names these in an error's place


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def one_of(*choices: str) -> AfterValidator:
    """A check that a name is among `choices`, which offers the nearest if it is not."""

    def check(value: str) -> str:
        if value not in choices:
            raise ValueError(f"there is no '{value}'. {suggest(value, choices)}")
        return value

    return AfterValidator(check)


def _low_and_high(ends: list[float]) -> list[float]:
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError("a range is [low, high], with the lower first.")
    return ends


Number = Annotated[float, Field(allow_inf_nan=False)]
Interval = Annotated[list[Number], AfterValidator(_low_and_high)]
Count = Annotated[int, Field(gt=0), BeforeValidator(_whole)]
OR_JUST_ONE = BeforeValidator(lambda value: [value] if isinstance(value, str | dict) else value)
Names = Annotated[list[str], OR_JUST_ONE]


class Section(pydantic.BaseModel):
    """A table of keys with strict types. An unknown key is refused, and None stands for a key left out."""

    model_config = pydantic.ConfigDict(strict=True, frozen=True, defer_build=True)
    examples: ClassVar[dict[str, str]] = {}  # a value to show for a key that is missing or of the wrong type

    @classmethod
    def advice(cls, key: str) -> str:
        """A sentence on what to write in place of an unknown key."""
        return suggest(key, cls.model_fields)

    @staticmethod
    def is_data(place: tuple[object, ...]) -> bool:
        """Whether these nested keys lead to a user's table of data, which is passed on as it is."""
        return False

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {cls.advice(str(key))}")
        return {key: value for key, value in given.items() if value is not None}

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]


Checked = TypeVar("Checked", bound=Section)


def validate(section: type[Checked], keys: Mapping[str, Any], within: str = "") -> Checked:
    """`keys` as a `section`, or an `InputError` for their first fault. `within` is the key that holds them."""
    try:
        return section.model_validate(_plain(keys, section.is_data))
    except RecursionError:
        raise InputError("Its tables or lists are nested too deeply. Check its brackets and dots.") from None
    except pydantic.ValidationError as failure:
        error = failure.errors()[0]
    key = ".".join(
        part for part in error["loc"] if isinstance(part, str) and not part.startswith(_UNION_BRANCHES)
    )
    example = f" Write it like {key} = {section.examples[key]}." if key in section.examples else ""
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        message = f"it is missing.{example}"
    elif error["type"] in _EXPECTED:
        message = f"expected {_EXPECTED[error['type']]}, not {error['input']!r:.60}.{example}"
    else:
        message = f"{error['msg']}."
    place = ".".join(filter(None, [within, key]))
    raise InputError(f"{place}: {message}" if place else message)


def _plain(value: Any, is_data: Callable[[tuple[object, ...]], bool], place: tuple[object, ...] = ()) -> Any:
    """NumPy arrays and scalars, tuples and ranges as the lists and numbers that TOML would give."""
    if type(value) in (float, int, bool, str) or is_data(place):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item, is_data, (*place, key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        inside = (*place, None)
        return [_plain(item, is_data, inside) for item in value]
    if hasattr(value, "__array__") and not isinstance(value, type):
        return value.__array__().tolist()
    return float(value) if isinstance(value, Fraction) else value
