"""Field types shared by the models, their size limits, and readable validation errors."""

import difflib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from pecal._models._errors import InputError

Floats = NDArray[np.float64]

MAX_BINS = 100_000
MAX_CHARGES = 1_000_000
MAX_PEAKS = 1_000
MAX_TRIGGERS = 10**12
MAX_MAGNITUDE = 1e30
MAX_NAME_LENGTH = 128
MAX_TEXT_LENGTH = 10_000
MAX_JSON_DEPTH = 16
_PROBLEMS_SHOWN = 5
_ECHO_LENGTH = 60

_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class _Unknown(NamedTuple):
    """Stands for the value of an unknown field, so that its error can offer the right names."""

    known: frozenset[str]


class InputModel(BaseModel):
    """What a user sends: immutable, finite, and with no unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    _names: ClassVar[frozenset[str]] = frozenset()

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        cls._names = frozenset(field.alias or name for name, field in cls.model_fields.items())

    @model_validator(mode="before")
    @classmethod
    def _mark_unknown(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.keys() <= cls._names:
            return given
        return given | dict.fromkeys(given.keys() - cls._names, _Unknown(cls._names))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range) else value


def _whole(value: Any) -> Any:
    """Take 12.0 for 12, since histogram libraries keep counts as doubles."""
    value = _plain(value)
    if isinstance(value, float):
        if not value.is_integer():
            raise ValueError(f"must be a whole number, not {value}")
        return int(value)
    return value


def _whole_list(values: Any) -> Any:
    values = _plain(values)
    if not isinstance(values, list) or len(values) > MAX_BINS or set(map(type, values)) == {int}:
        return values
    try:
        return [_whole(value) for value in values]
    except ValueError as error:
        raise ValueError(
            f"every count {error}; a normalised or weighted histogram cannot be used"
        ) from None


def _storable_text(text: str) -> str:
    if _UNSTORABLE.search(text):
        raise ValueError("text must not hold a NUL character or half a surrogate pair")
    return text


def _trimmed(text: Any) -> Any:
    return _storable_text(text).strip() if isinstance(text, str) else text


def _name_text(value: Any) -> Any:
    value = _plain(value)
    if type(value) is int:
        return str(value)
    if isinstance(value, str):
        value = value.strip()
        if _UNPRINTABLE.search(value):
            raise ValueError("must not hold control characters")
    return value


def _path_segment(name: str) -> str:
    if "/" in name or name in (".", ".."):
        raise ValueError("is part of a URL, so it must not hold '/' or be '.' or '..'")
    return name


def check_json(document: Any, *, most_values: int) -> Any:
    """Refuse free-form JSON that could not be stored and served again."""
    seen = itertools.count(1)

    def checked(value: Any, depth: int) -> Any:
        if depth > MAX_JSON_DEPTH:
            raise ValueError(f"is nested more than the limit of {MAX_JSON_DEPTH} levels deep")
        if next(seen) > most_values:
            raise ValueError(f"holds more than the limit of {most_values} values")
        value = _plain(value)
        if isinstance(value, Mapping):
            return {
                _storable_text(str(key)): checked(item, depth + 1) for key, item in value.items()
            }
        if isinstance(value, list):
            return [checked(item, depth + 1) for item in value]
        if isinstance(value, str):
            return _storable_text(value)
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"holds {value}, but every number must be finite")
        if value is not None and not isinstance(value, int | float):
            raise ValueError(f"holds a {type(value).__name__}, which is not a JSON value")
        return value

    return checked(document, 0)


Plain = BeforeValidator(_plain)
Whole = BeforeValidator(_whole)
WholeList = BeforeValidator(_whole_list)

BareCount = Annotated[int, Field(strict=True, ge=0, le=MAX_TRIGGERS)]
BareNumber = Annotated[float, Field(strict=True, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Count = Annotated[BareCount, Whole]
Triggers = Annotated[int, Field(strict=True, ge=1, le=MAX_TRIGGERS), Whole]
Index = Annotated[int, Field(strict=True, ge=0, le=99_999), Whole]
Number = Annotated[BareNumber, Plain]
Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e12), Plain]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e12), Plain]
Label = Annotated[
    str, Field(strict=True, min_length=1, max_length=MAX_NAME_LENGTH), BeforeValidator(_name_text)
]
Name = Annotated[Label, AfterValidator(_path_segment)]
Text = Annotated[str, Field(min_length=1, max_length=MAX_TEXT_LENGTH), BeforeValidator(_trimmed)]


def _shorten(text: str) -> str:
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= _ECHO_LENGTH else text[:_ECHO_LENGTH] + "..."


def _field_path(location: Iterable[int | str]) -> str:
    path = ""
    for part in location:
        if isinstance(part, int):
            path += f"[{part}]"
        elif not part.startswith(("shape:", "function-", "list[")):  # names of a union's members
            path += f".{_shorten(part)}"
    return path.removeprefix(".")


def _cause(error: Mapping[str, Any]) -> str:
    if error["type"] == "extra_forbidden":
        known = error["input"].known if isinstance(error["input"], _Unknown) else ()
        close = difflib.get_close_matches(_shorten(str(error["loc"][-1])), known, 1)
        return "unknown field" + (f" (did you mean {close[0]!r}?)" if close else "")
    if error["type"] == "missing":
        return "is required"
    message = str(error["msg"]).removeprefix("Value error, ").replace("Input should", "must")
    given = error.get("input")
    if error["type"] != "value_error" and isinstance(given, str | int | float):
        message += f", not {_shorten(repr(given))}"
    return message


def describe_errors(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's error list as one line of `field: cause` pairs."""
    errors = list(errors)
    problems = [
        ": ".join(filter(None, (_field_path(error["loc"]), _cause(error))))
        for error in errors[:_PROBLEMS_SHOWN]
    ]
    if len(errors) > _PROBLEMS_SHOWN:
        problems.append(f"and {len(errors) - _PROBLEMS_SHOWN} more")
    return "; ".join(problems)


def validated(kind: type[BaseModel] | TypeAdapter[Any], value: Any) -> Any:
    """Validate, raising InputError in place of pydantic's error."""
    validate = kind.validate_python if isinstance(kind, TypeAdapter) else kind.model_validate
    try:
        return validate(value)
    except ValidationError as error:
        raise InputError(describe_errors(error.errors(include_url=False))) from None
