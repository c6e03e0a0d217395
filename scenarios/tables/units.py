"""The units that a table's header may give. All are written as `Table.unit` tells them."""

import re

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
MEGA_PER_POWER = {
    prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("w", "var", "va")
}
MEGA_PER_ENERGY = {f"{unit}h": factor for unit, factor in MEGA_PER_POWER.items()}
RELATIVE = ("%", "pu", "p.u.", "p.u")

_M_PER_S = {r"km/?h|kph": 1 / 3.6, r"kn|kts?|knots?": 1852 / 3600, r"mph": 0.44704}


def is_unit(text: str) -> bool:
    """Whether a cell may belong to a row of units."""
    others = r"[(\[].*[)\]]|h|min|m/s|-|units?"
    text = text.casefold()
    named = text in MEGA_PER_POWER or text in MEGA_PER_ENERGY or text in RELATIVE
    return named or re.fullmatch("|".join([others, *_M_PER_S]), text) is not None


def m_per_s(header: str) -> float:
    """Per unit of a column of speeds, such as "speed [km/h]" or "wind_kn"."""
    for unit, factor in _M_PER_S.items():
        if re.search(rf"(?<![a-z])({unit})(?![a-z])", header.casefold()):
            return factor
    return 1.0
