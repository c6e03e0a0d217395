"""Splits a line as OpenDSS's parser does, and knows its commands by their abbreviations."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

# In OpenDSS's own order, which decides what an abbreviation means.
COMMANDS = """
    new edit more m ~ select save show solve enable disable plot reset compile set dump open close
    // redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init
    export fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses
    cktlosses allocateloads formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc
    puvoltages varvalues varnames buscoords makebuslist makeposseq reduce interpolate alignfile top
    rotate vdiff summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd
    estimate reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions
    _showcontrolqueue _solvedirect _solvepflow addbusmarker uuids setloadandgenkv cvrtloadshapes
    nodediff rephase setbusxy updatestorage obfuscate latlongcoords batchedit pstcalc variable
    reprocessbuses clearbusmarkers relcalc var cleanup finishtimestep nodelist connect disconnect
    remove calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall comhelp newactor
    wait solveall abort clone
""".split()  # noqa: SIM905

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_QUOTED = "|".join(
    f"{re.escape(opening)}[^{re.escape(closing)}]*{re.escape(closing)}?"
    for opening, closing in _QUOTES.items()
)
_BARE = r"(?:(?!//)[^ \t,=!])*"
_NAME = rf"(?:((?>{_QUOTED}|{_BARE}))[ \t]*=[ \t]*)"
# A comma that stands apart from a named value's closing quote starts an empty value.
_PARAMETER = re.compile(rf"[ \t]*{_NAME}?(?:({_QUOTED})(?(1)|[ \t]*)|({_BARE})[ \t]*),?")


@dataclass(frozen=True)
class Parameter:
    """`name` is in lower case, or empty. `written` is the value with its quotes."""

    name: str
    written: str

    @property
    def value(self) -> str:
        return _unquoted(self.written)

    def __str__(self) -> str:
        return f"{self.name}={self.written}" if self.name else self.written


def parameters(line: str) -> Iterator[Parameter]:
    """Like OpenDSS, this stops at a comment or at the first empty value."""
    for match in _PARAMETER.finditer(line):
        written = match[2] or match[3]
        if not _unquoted(written):
            return
        yield Parameter(_unquoted(match[1] or "").lower(), written)


def spelled_out(word: str, names: Iterable[str]) -> str | None:
    """The name that is this word, or else the first that starts with it."""
    fitting = [name for name in names if name.startswith(word.lower())]
    return word.lower() if word.lower() in fitting else next(iter(fitting), None)


def quoted(text: str) -> str:
    """OpenDSS has no escapes, but five kinds of quotes."""
    for opening, closing in _QUOTES.items():
        if closing not in text and "\n" not in text:
            return f"{opening}{text}{closing}"
    raise ValueError(f"no quotes can hold {text!r}")


def _unquoted(token: str) -> str:
    closing = _QUOTES.get(token[:1])
    return token if closing is None else token[1:].removesuffix(closing)
