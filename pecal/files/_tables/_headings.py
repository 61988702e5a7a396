"""What the words in a column's heading say about it."""

import re

from pecal.files._tables._table import Column, words_of

_COUNTS = {
    *("count", "counts", "cts", "cnt", "cnts", "entries", "frequency", "freq", "content"),
    *("contents", "occurrences", "population", "anzahl", "häufigkeit", "conteggi", "cuentas"),
}
_COUNTS_ALONE = {"n", "events", "hits", "hist", "histogram", "bincontent", "nevents"}
_SCALED = {
    *("density", "probability", "prob", "pdf", "normalised", "normalized", "norm"),
    *("fraction", "percent", "rate", "cps"),
}
_CHARGE = {
    *("charge", "charges", "q", "qdc", "qlong", "area", "integral", "energy", "adc"),
    *("amplitude", "height", "ladung", "carica", "carga"),
}
_LEFT = {"left", "low", "lower", "lo", "edge", "edges", "start", "from", "min", "xlow", "xmin"}
_RIGHT = {"right", "high", "upper", "hi", "up", "stop", "end", "to", "max", "xhigh", "xup", "xmax"}
_CENTRE = {"centre", "center", "centres", "centers", "mid", "middle", "midpoint"}
_BIN = {"bin", "bins", "channel", "channels", "chn", "edge", "edges", *_CENTRE}
_EVENT = {"event", "evt", "trigger", "entry", "shot", "timestamp", "timetag"}
_TIME = {"time", "date", "clock"}
_CHANNEL_TAG = {"channel", "ch", "chan", "chn", "pmt"}
_NUMBER = {"no", "nr", "num", "number", "id"}
_ERROR = {"err", "error", "errors", "sigma", "uncertainty", "variance", "variances", "cumulative"}


def is_counts(column: Column) -> bool:
    """`ADC counts` and `charge [counts]` name a unit of charge, not the content of a bin."""
    words = column.words
    named = bool(words & _COUNTS) and not words & (_CHARGE | _SCALED)
    return named or (bool(words) and words <= _COUNTS_ALONE)


def is_scaled(column: Column) -> bool:
    return bool(column.words & _SCALED) and not column.words & _CHARGE


def is_charge(column: Column) -> bool:
    return bool(column.words & _CHARGE)


def is_bin(column: Column) -> bool:
    return bool(column.words & _BIN) or is_charge(column)


def is_event(column: Column) -> bool:
    return bool(column.words & _EVENT)


def is_time(column: Column) -> bool:
    return bool(column.words & _TIME) and not is_charge(column)


def names_no_channel(name: str) -> bool:
    """For an array or a branch that numbers the events, times them or places the bins."""
    words = words_of(name.rpartition("/")[2])
    return bool(words & (_EVENT | _TIME | _BIN - _CHANNEL_TAG - {"channels"})) or words == {"run"}


def is_channel_tag(column: Column) -> bool:
    """`channel` or `ch_id`, but not `ch3`."""
    words = column.words - _NUMBER
    return len(words) == 1 and words <= _CHANNEL_TAG and last_number(column.name) is None


def last_number(heading: str) -> int | None:
    numbers = re.findall(r"\d{1,9}", heading[:200])
    return int(numbers[-1]) if numbers else None


def is_error(column: Column) -> bool:
    return bool(column.words & _ERROR)


def share_of_bin(column: Column) -> float:
    """How far through its bin each value lies: 0 for left edges, 1 for right ones."""
    if column.words & _CENTRE:
        return 0.5
    if column.words & _RIGHT:
        return 1.0
    return 0.0 if column.words & _LEFT else 0.5
