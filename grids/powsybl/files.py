"""Gets a user's files to pypowsybl, and its network back as plain rows."""

import importlib
import importlib.util
import io
import logging
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

from ...schemas.errors import InputError
from ..naming import listing, printable
from ..textfile import MAX_FILE_BYTES, read_bytes, read_text
from .raw import RawFile

Row: TypeAlias = dict[str, Any]

SUFFIXES = (".raw", ".uct", ".ucte", ".xiidm", ".iidm", ".xml", ".zip")
WITH_STATE = "Export the grid with its operating state"
_REMEDIES = {
    "PSS/E RAW": "Save the case as RAW version 33 or 35",
    "UCTE-DEF": "Correct that record, or export the grid again",
    "XIIDM": "Export the grid again, or upgrade pypowsybl if the file's version is newer",
    "CGMES": "Put the EQ, SSH and TP files and the boundary set in one zip file or folder",
}
# The names of a UCTE-DEF file come as properties.
_NAMES = ("name", "geographicalName", "elementName")
_LOAD_MODEL = re.compile(
    rb"(zip|exponential)Model |exponentModel>true|[pq]Constant(Current|Impedance)>[0.]*[1-9]"
)
_HEAD_BYTES = 20_000
_EQUIPMENT = re.compile(
    rb"<\w+:(ACLineSegment|SeriesCompensator|PowerTransformer|Equivalent(?:Branch|Shunt|Injection)"
    rb"|EnergyConsumer|\w*ConformLoad|StationSupply|EnergySource|\w+ronousMachine|\w+Converter"
    rb"|ExternalNetworkInjection|PowerElectronicsConnection|\w+(?:Shunt|Var)Compensator)"
    rb'\s+rdf:ID="_*([^"]+)"'
)


class Model:
    """A network as pypowsybl holds it. `notes` gather how it was understood.

    `voltage_limits` are those of a RAW file, in p.u. by bus number.
    """

    def __init__(self, source: str, file_format: str, network: Any) -> None:
        self.source, self.format, self._network = source, file_format, network
        self.notes: list[str] = []
        self.voltage_limits: dict[float, tuple[float, float]] = {}

    def rows(self, table: str) -> list[Row]:
        """The rows of pypowsybl's `get_TABLE`, with their index as columns."""
        try:
            return _rows(getattr(self._network, f"get_{table}")(all_attributes=True))
        except importlib.import_module("pypowsybl").PyPowsyblError:
            problem = f"has incomplete {table.replace('_', ' ')}"
            raise InputError.at(self.source, "", problem, WITH_STATE) from None

    def has_extension(self, name: str) -> bool:
        return name in importlib.import_module("pypowsybl").network.get_extensions_names()

    def extension(self, name: str) -> list[Row]:
        return _rows(self._network.get_extensions(name))

    def note(self, what: str, elements: list[str]) -> None:
        if elements:
            self.notes.append(f"{what}: {listing(map(printable, elements), most=5)}.")


def _rows(frame: Any) -> list[Row]:
    rows = frame.reset_index().to_dict("records")
    for row in rows:
        # `key` is the id by which tables refer to each other, with the blanks that pad it.
        row["key"] = row.get("id", "")
        row["id"] = row["key"].strip()
        name = next((row[column].strip() for column in _NAMES if row.get(column)), "")
        row["name"] = "" if name == row["id"] else name
    return rows


def folder_files(folder: Path) -> list[Path]:
    """The files of a CGMES model that is given as a folder."""
    try:
        return sorted(path for path in folder.iterdir() if path.suffix.lower() in (".xml", ".zip"))
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
        raise InputError.at(folder, "", problem, "Check its permissions") from error


def open_model(path: Path) -> Model:
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".raw":
        raw = RawFile(path, read_text(path))
        model = _load(path, "PSS/E RAW", {"grid.raw": raw.text().encode()})
        model.notes, model.voltage_limits = raw.notes, raw.voltage_limits
        return model
    if suffix in (".uct", ".ucte"):
        return _load(path, "UCTE-DEF", {"grid.uct": read_text(path).encode()})
    documents = _xml_documents(path)
    if _is_xiidm(documents):
        model = _load(path, "XIIDM", {"grid.xiidm": next(iter(documents.values()))})
    else:
        _check_profiles(path, documents)
        model = _load(path, "CGMES", documents)
        model.note("pypowsybl leaves out this equipment", _left_out(model, documents))
    if any(map(_LOAD_MODEL.search, documents.values())):
        model.notes.append("Loads that depend on voltage are read as constant power.")
    return model


def _load(path: Path, file_format: str, documents: dict[str, bytes]) -> Model:
    pypowsybl = _import_pypowsybl(path, file_format)
    try:
        network = pypowsybl.network.load_from_binary_buffer(_zipped(documents))
    except pypowsybl.PyPowsyblError as error:
        reason = printable(" ".join(str(error).split())[:300].rstrip("."))
        problem = f"cannot be read as {file_format} ({reason})"
        raise InputError.at(path, "", problem, _REMEDIES[file_format]) from None
    return Model(str(path), file_format, network)


def _import_pypowsybl(path: Path, file_format: str) -> Any:
    if importlib.util.find_spec("pypowsybl") is None:
        problem = f"is {file_format}, which needs the extra `powsybl`"
        raise InputError.at(path, "", problem, "Run: pip install pypowsybl")
    # On import it warns that its own OPF is not installed.
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        return importlib.import_module("pypowsybl")
    finally:
        logging.disable(before)


def _is_xiidm(documents: dict[str, bytes]) -> bool:
    roots = [re.search(rb"<(\w+:)?network\b", data[:_HEAD_BYTES]) for data in documents.values()]
    return len(roots) == 1 and all(roots)


def _check_profiles(path: Path, documents: dict[str, bytes]) -> None:
    heads = [data[:_HEAD_BYTES] for data in documents.values()]
    if not any(b"iec.ch/TC57" in head for head in heads):
        remedy = "Give a CGMES model, or one .xiidm, .raw or .uct file that is not zipped"
        raise InputError.at(path, "", "holds no CGMES model, nor one XIIDM network", remedy)
    # Without its operating state, pypowsybl would read a model as one with no load.
    for profile, mark in (("EQ", rb"/(EquipmentCore|CoreEquipment)"), ("SSH", rb"/SteadyStateHyp")):
        if not any(re.search(mark, head) for head in heads):
            problem = f"is a part of a CGMES model, without the {profile} profile"
            raise InputError.at(path, "", problem, _REMEDIES["CGMES"])


def _left_out(model: Model, documents: dict[str, bytes]) -> list[str]:
    """The equipment that carries power in the files, and has no trace in the network."""
    traces = [row["id"] for row in model.rows("identifiables")]
    for table, column in (("aliases", "alias"), ("elements_properties", "value")):
        traces += [row[column] for row in model.rows(table)]
    known = {trace.lstrip("_") for trace in traces}
    found = (match for data in documents.values() for match in _EQUIPMENT.findall(data))
    equipment = ((kind.decode(), own.decode(errors="replace")) for kind, own in found)
    return [f"{kind} {own}" for kind, own in equipment if own not in known]


def _xml_documents(path: Path) -> dict[str, bytes]:
    documents: dict[str, bytes] = {}
    room = MAX_FILE_BYTES
    for file in folder_files(path) if path.is_dir() else [path]:
        for name, data in _unpacked(file, file.name, read_bytes(file), depth=0):
            room -= len(data)
            if room < 0:
                raise _too_large(path)
            if re.search(rb"<!(DOCTYPE|ENTITY)[^>]{0,1000}\b(SYSTEM|PUBLIC)\b", data):
                problem = "refers to an outside document, which is never opened"
                raise InputError.at(path, printable(name), problem, "Remove its DOCTYPE")
            if documents.setdefault(name, data) != data:
                problem = f"holds two different files named {printable(name)}"
                raise InputError.at(path, "", problem, "Keep the files of one model only")
    return documents


def _unpacked(path: Path, name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
    """Operators exchange each profile in a zip file of its own, and often zip those again."""
    if not name.lower().endswith(".zip"):
        yield f"{PurePosixPath(name).stem}.xml", data
        return
    if depth > 2:
        raise InputError.at(path, "", "has zip files nested too deeply", "Unpack it into a folder")
    for inner, content in _members(path, data):
        yield from _unpacked(path, inner, content, depth + 1)


def _members(path: Path, data: bytes) -> list[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            wanted = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith((".xml", ".zip", "iidm"))
                and not member.filename.startswith("__MACOSX")
            ]
            if sum(member.file_size for member in wanted) <= MAX_FILE_BYTES:
                return [(member.filename, archive.read(member)) for member in wanted]
    except Exception as error:  # The errors of zipfile and its codecs share no base class.
        problem = f"is not a readable zip file ({error})"
        raise InputError.at(path, "", problem, "Zip it again, without a password") from None
    raise _too_large(path)


def _too_large(path: Path) -> InputError:
    problem = f"unpacks to more than {MAX_FILE_BYTES / 1e6:,.0f} MB"
    return InputError.at(path, "", problem, "Leave out the DL, GL and DY profiles")


def _zipped(documents: dict[str, bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in documents.items():
            archive.writestr(name, data)
    return io.BytesIO(buffer.getvalue())
