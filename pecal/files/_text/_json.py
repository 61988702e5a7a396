"""JSON: a spectrum in any of the service's shapes, UHI histograms, or a bare list of numbers."""

import json
from typing import IO, Any

import numpy as np

from pecal._models import MAX_CHARGES, MAX_MAGNITUDE, FileFormatError, as_spectrum
from pecal.files._channels import WHOLE, Channels, Selection, matching
from pecal.files._reading import Content, Options, choose, listed, quoted
from pecal.files._tables._layout import interpret
from pecal.files._tables._table import Column, Table
from pecal.files._text._encoding import read_lines

_NOT_JSON = ("//", "#", "```")  # comments, and the fence around pasted text
_SPECTRUM_KEYS = ("pedestal", "peak", "peaks", "counts", "charges", "uhi_schema")
_MAX_CONTAINERS = 10_000
_MAX_VALUES = MAX_CHARGES + _MAX_CONTAINERS


def read(stream: IO[bytes], options: Options) -> Content:
    document = _document(stream)
    if isinstance(document, dict) and (options.name is not None or _holds_spectra(document)):
        name = choose(document or {"": None}, options.name, "item")
        return _content(document.get(name), options, f"item {quoted(name)}")
    if options.name is not None:
        raise FileFormatError("holds a bare list, in which nothing has a name")
    return _content(document, options)


def read_channels(stream: IO[bytes], options: Options, selection: Selection) -> Channels:
    document = _document(stream)
    if not isinstance(document, dict) or (options.name is None and _is_spectrum(document)):
        return selection.each([WHOLE], options, lambda *_: _content(document, options))
    return selection.each(
        matching(document, options.name, "item"),
        options,
        lambda name, _: _content(document[name], options, f"item {quoted(name)}"),
    )


def _document(stream: IO[bytes]) -> Any:
    lines = ("" if line.lstrip().startswith(_NOT_JSON) else line for line in read_lines(stream))
    return _parse("\n".join(lines))


def _content(item: Any, options: Options, detail: str = "") -> Content:
    if isinstance(item, list):
        return interpret(Table([Column("", 1, _numbers(item))]), None, options.layout)
    return Content(as_spectrum(item), detail=detail)


def _is_spectrum(document: dict[str, Any]) -> bool:
    return not document.keys().isdisjoint(_SPECTRUM_KEYS)


def _parse(text: str) -> Any:
    if text.count(",") > _MAX_VALUES or text.count("[") + text.count("{") > _MAX_CONTAINERS:
        raise FileFormatError(
            f"holds more than the limit of {MAX_CHARGES:,} values or {_MAX_CONTAINERS:,} lists "
            "and objects. Save one spectrum, as a histogram if it is long"
        )
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise FileFormatError(
            f"is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except FileFormatError:
        raise
    except (RecursionError, ValueError):
        raise FileFormatError(
            "is JSON that is nested too deeply or has an endless number"
        ) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key, value in pairs:
        if key in document:
            raise FileFormatError(f"gives {listed([key])} twice; keep the right one")
        document[key] = value
    return document


def _holds_spectra(document: dict[str, Any]) -> bool:
    """Whether this is `{name: spectrum}`, as a request is, rather than a spectrum itself."""
    if "signal" in document:
        return True
    return bool(document) and all(isinstance(item, dict) for item in document.values())


def _numbers(items: list[Any]) -> np.ndarray[Any, np.dtype[np.float64]]:
    for at, item in enumerate(items):
        if type(item) not in (int, float) or not abs(item) <= MAX_MAGNITUDE:
            raise FileFormatError(
                f"item {at + 1} of the list is not a finite number. Give a list of charges, "
                'or an object such as {"edges": [...], "counts": [...]}'
            )
    return np.array(items, dtype=np.float64)
