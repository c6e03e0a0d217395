"""The unit that a header or a note gives, in any of its spellings."""

import re
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache


class Quantity(Enum):
    """What a column holds. The value is the unit that it is converted to."""

    SHARE = "shares"
    POWER = "MW"
    ENERGY = "MWh"
    SPEED = "m/s"
    PRICE = "EUR/MWh"


@dataclass(frozen=True)
class Unit:
    """`factor` leads to the quantity's own unit. A unit that is not known has no quantity."""

    text: str
    quantity: Quantity | None = None
    factor: float = 1.0


def _per(above: str, below: str) -> str:
    return rf"(?:{above})(?:[ _]?(?:/|per|pro)[ _]?(?:{below})|[ _.·*]?(?:{below})(?:\^|\*\*)?-1)"


_PREFIXES = {"": 1e-6, "k|kilo": 1e-3, "m|mega": 1.0, "g|giga": 1e3, "t|tera": 1e6}
_WATT, _HOUR, _SECOND = r"(?:w|watts?|va|var)", r"h|hr|hours?|std|u", r"s|sec|seconds?|sek"
_EURO, _CENT = r"eur|euros?|€", r"(?:eur|euro|€)? ?(?:c|ct|cents?)"
_SPELLINGS: list[tuple[str, Quantity, float]] = [
    (r"%( of [\w ]+)?|per ?cent|percentage|pct|prozent", Quantity.SHARE, 0.01),
    (r"p\.?u\.?|per[ _]unit|mw/mwp?|kw/kwp?", Quantity.SHARE, 1.0),
    (_per("m|meters?|metres?", _SECOND) + "|mps|m_s", Quantity.SPEED, 1.0),
    (_per("km|kilometers?|kilometres?", _HOUR) + "|km[ _]?h|km?ph", Quantity.SPEED, 1 / 3.6),
    (_per("mi|miles?|mp", _HOUR) + "|mph", Quantity.SPEED, 0.44704),
    (_per("ft|feet|foot", _SECOND) + "|fps|ft_s", Quantity.SPEED, 0.3048),
    (_per("cm", _SECOND), Quantity.SPEED, 0.01),
    (r"kn|kts?|knots?|knoten|sknt", Quantity.SPEED, 1852 / 3600),
    (_per(_EURO, "mwh") + "|eur_mwh", Quantity.PRICE, 1.0),
    (_per(_EURO, "kwh") + "|eur_kwh", Quantity.PRICE, 1e3),
    (_per(_CENT, "kwh") + "|ct_kwh", Quantity.PRICE, 10.0),
]
for _prefix, _factor in _PREFIXES.items():
    _power = f"(?:{_prefix}){_WATT}"
    _SPELLINGS += [
        (rf"{_power}(?:_?el?|_?ac|_?dc)?|{_power}h/h", Quantity.POWER, _factor),
        (rf"{_power}[ ·-]?(?:h|hours?|stunden?)", Quantity.ENERGY, _factor),
    ]

_CURRENCY = r"[$£]|gbp|usd|aud|nzd|cad|chf|dkk|nok|sek|pln|czk|huf|ron"
_OTHER_UNIT = re.compile(
    r"[kmg]?(?:a|v|j|wp|cal|btu|toe)|amps?|amperes?|hp|ps|therms?|mmbtu|[a-z]wh?|bft|beaufort"
    rf"|°.?|{_CURRENCY}|{_EURO}|[^/]{{1,8}}/[^/]{{1,8}}|[x×*] ?10+"
)
_BRACKETS = re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")
# Outside brackets a lone W or VA may be a name, and "var" a variable.
_BARE = r"(?:(?<=\bin )|(?<=/ )|(?<=, )|(?<=^p_)|(?<=power_)|(?!(?:w|va|var|we|wel?|mwe)(?![a-z])))"
_KNOWN = "|".join(spelling for spelling, _, _ in _SPELLINGS)
_WORD = re.compile(
    rf"(?<![^\W\d_]){_BARE}(?:0[.,]0*1 ?)?"
    rf"(?:(?:{_KNOWN}|{_CURRENCY})(?: ?/ ?\w+)?"
    r"|(?:[ckm]?m|ft|mi|yd|nmi?)/\w+|bft|beaufort)(?![^\W_])|%"
)
_MULTIPLE = re.compile(r"(?:in )?(0[.,]0*1|1/10+) ?(.+)|in (10+) ?(.+)")
_REMARK = re.compile(r"(?:at )?[\d.,]+ ?(?:m|ft|min)\b.*|avg|average|mean|max|min|[\d\W]*")


def _plain(text: str) -> str:
    return text.casefold().replace("−", "-").strip()


def known_unit(text: str) -> Unit | None:
    """For a text that is nothing but a unit, such as "kW" or "in 0.1 m/s"."""
    plain, multiple = _plain(text), 1.0
    if found := _MULTIPLE.fullmatch(plain):
        above, _, below = (found[1] or found[3]).replace(",", ".").partition("/")
        plain, multiple = found[2] or found[4], float(above) / float(below or 1)
    plain = re.sub(r"^(in|en) ?", "", plain)
    for spelling, quantity, factor in _SPELLINGS:
        if re.fullmatch(spelling, plain) or re.fullmatch(spelling, plain.replace(" ", "")):
            return Unit(re.sub(r"^in ", "", text), quantity, multiple * factor)
    return None


def _words(header: str) -> list[re.Match[str]]:
    """The units outside brackets, also in names such as WindSpeedKmh."""
    outside = _BRACKETS.sub(lambda found: " " * len(found[0]), header)
    if found := list(_WORD.finditer(_plain(outside))):
        return found
    return list(_WORD.finditer(_plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", outside))))


@lru_cache(maxsize=2**15)
def unit_in(header: str) -> Unit | None:
    """One in brackets counts before a word. Brackets that hold a remark give none."""
    # The 90 % of "90 % quantile" is no unit.
    header = re.sub(r"(?i)\d ?(%(?!$)|per ?cent\b|pct\b)", "", header[:300])
    bracketed = _BRACKETS.findall(header)
    parts = [part for text in bracketed for part in (text, *re.split(r"[,;] ", text))]
    if unit := next(filter(None, map(known_unit, reversed(parts))), None):
        return unit
    if other := [text for text in bracketed if _OTHER_UNIT.fullmatch(_plain(text))]:
        return Unit(other[-1])
    if words := _words(header):
        start = header.casefold().rfind(word := words[-1][0])
        written = header[start : start + len(word)] if start >= 0 else word
        return known_unit(written) or Unit(written)
    return None


def unexplained(header: str, brackets: str) -> Unit | None:
    """What stands in one of these opening brackets and is no height, rating or statistic."""
    for found in _BRACKETS.finditer(header[:300]):
        text = _plain(found[1])
        is_rating = text[:1].isdecimal() and known_unit(text.lstrip("0123456789., "))
        if found[0][0] in brackets and not _REMARK.fullmatch(text) and not is_rating:
            return Unit(found[1])
    return None


def without_unit(header: str) -> str:
    """ "Bus 5" of "Bus 5 in kW", and of "Bus 5 [kW] measured"."""
    name = _BRACKETS.split(header)[0] or _BRACKETS.sub("", header)
    if words := _words(name):
        name = re.sub(rf"(?i)(\bin )?{re.escape(words[-1][0])}", "", name)
    return name.strip(" _/,-:")


def stated_in(note: str) -> Unit | None:
    """The unit of a note such as "All values in kW", "Unit: kW" or "Loads [kW]"."""
    found = re.search(r"(?i)(?:\bin|\b(?:units?|einheit|unité) ?[:=]?) +([^\s,;()]+)", note)
    texts = [*_BRACKETS.findall(note), *([found[1].rstrip(".")] if found else [])]
    return next(filter(None, map(known_unit, texts)), None)


def is_unit(text: str) -> bool:
    """Whether a cell may belong to a row of units."""
    plain = _plain(text)
    others = re.fullmatch(r"[(\[].*[)\]]|h|min|-|units?|deg\w?|utc|hh:mm", plain)
    return bool(others or known_unit(text) or (len(plain) > 1 and _OTHER_UNIT.fullmatch(plain)))
