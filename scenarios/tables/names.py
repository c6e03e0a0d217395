"""What a column's name says about time, in the words and languages of the portals."""

import re
import unicodedata
from functools import lru_cache

REMARKS = re.compile(r"(remark|comment|note)s?|description|bemerkung(en)?|kommentar")

# These match a name as `fold` gives it.
TIME = re.compile(
    r"(date|datum|day|time|timestamp|datetime|hours?|hr|h|period|step|timestep|interval|mtu|index"
    r"|t|#|no\.?|nr\.?|unnamed:0|zeit|uhrzeit|zeitstempel|stunde|heure|hora|ora|fecha|start|end"
    r"|from|to|von|bis|minutes?)(utc|cet|local|start|end|ending|ofday)?"
)
_OF = r"(settlement|sett|trading|trade|delivery|opr|oper|operating|market|dispatch|local|utc)?"
_WHICH = (
    r"(number|num|no\.?|nr\.?|id|index|ofday|start|beginning|end|ending|ended)?(utc|[a-z]{2}t)?"
)
HOUR = re.compile(rf"{_OF}(hours?|hr|hh|he|hb|stunde|heures?|hora|ora|uur|godzina){_WHICH}")
PERIOD = re.compile(
    rf"{_OF}(period[eo]?|interval|half-?hour|quarter(-?hour)?|viertelstunde|sp|tp|ptu|isp|mtu"
    rf"|slot|block|position){_WHICH}"
)
YEAR = re.compile(r"year|yr|yy|yyyy|jahr|année|annee|año|anno|jaar")
MONTH = re.compile(r"month|mon?|mm|monat|mois|mes|mese|maand")
DAY = re.compile(r"day|dy|dd|tag|jour|día|dia|giorno|dag")
DAY_OF_YEAR = re.compile(r"doy|dayofyear")
MINUTE = re.compile(r"minutes?|min|mi|mn|mm|minuto")
SERIAL = re.compile(
    rf"(unix|{_OF})(date|datum|time|timestamp|datetime|zeit|zeitstempel)(utc|local|start|end)?"
)
# When a row was published is not the time that it is about.
PUBLISHED = re.compile(r"publi|creat|issue|update|modif|lastchanged|revis|download|run(date)?time")

_ANY_TIME = re.compile(r"date|datum|time|zeit|hour|heure|period|interval|mtu|yyyymmdd|fecha")
_END = re.compile(
    r"(?<!cal)(?<!kal)(?<!week)(?<!tr)(?<!s)end|\b(to|bis|until|till|tot|fin|hasta|stop|he)\b"
)
_START = re.compile(r"start|begin|anfang|\b(from|von|hb)\b")


@lru_cache(maxsize=2**15)
def fold(name: str) -> str:
    """A column's name without its unit, letter case, spaces and underscores."""
    name = unicodedata.normalize("NFKC", name)
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", name) or name
    return re.sub(r"[\s_]+", "", bare).casefold()


def is_about_time(name: str) -> bool:
    folded = fold(name)
    patterns = (TIME, HOUR, PERIOD, YEAR, MONTH)
    return len(name) < 60 and bool(
        _ANY_TIME.search(folded) or any(pattern.fullmatch(folded) for pattern in patterns)
    )


def says_end(name: str) -> bool | None:
    """Whether its times end their interval. None if the name does not say."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()
    return False if _START.search(words) else True if _END.search(words) else None


def says_day_first(name: str) -> bool | None:
    found = re.search(r"(dd|tt)[-/]mm|mm[-/]dd[-/]y", name.casefold())
    return bool(found[1]) if found else None
