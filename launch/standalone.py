"""One member of a federation on a machine of its own."""

import difflib
import signal
from dataclasses import dataclass
from pathlib import Path

from ..audit.outcomes import RESULT_FILE, TsoResult
from ..brokers.address import Address
from ..brokers.client import Client
from ..brokers.journal import JOURNAL_FILE
from ..brokers.keys import Credentials
from ..federates.coordinator.loop import coordinate, terms_of
from ..reports.audit.report import describe_violation
from ..reports.record import operator_folder
from ..reports.summary_text import answer_text, violations_text
from ..scenarios.federation import Federation, Member
from ..scenarios.load import find_scenario, load_federation
from ..schemas.codec import COORDINATOR
from ..schemas.errors import GridpactError, InputError
from .processes.manager import LOCK_FILE, Processes, reported_error
from .progress.display import say
from .results import write_results
from .run_folder import RUN_FILE, make_folder, record_own_files
from .run_setup import LOG_FILE, BusKeys, RunSetup, cores_for, solver_for


@dataclass(frozen=True)
class StandaloneOptions:
    """The options of `gridpact federate`."""

    out: Path
    broker: str
    keys: Path | None = None
    solver: str | None = None
    jobs: int | None = None
    resume: bool = False


def run_standalone(scenario: str, name: str, options: StandaloneOptions) -> int:
    """Return the exit code of a run that finishes, or raise why it does not."""
    federation = load_federation(find_scenario(scenario))
    members = {member.name: member for member in federation.members}
    if name != COORDINATOR and name not in members:
        near = difflib.get_close_matches(name, [COORDINATOR, *members], n=5, cutoff=0)
        raise InputError.at(
            federation.path, "", f"has no {name!r}", f"Name one of {', '.join(near)}"
        )
    address = Address.parse(options.broker)
    credentials = None if options.keys is None else Credentials.load(options.keys, name)
    if credentials is None:
        address.require_loopback()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if name == COORDINATOR:
        return _coordinate(federation, address, credentials, options.out.resolve())
    bus_keys = BusKeys(credentials={name: credentials} if credentials else {})
    folder = _operate(federation, members[name], address, bus_keys, options)
    return _verdict(folder) if name == federation.tso.name else 0


def _verdict(folder: Path) -> int:
    """Only the TSO knows whether its grid is secure, so it says so on its own machine."""
    if not (folder / RESULT_FILE).exists():
        return 0
    result = TsoResult.load(folder)
    violations = result.confirmed.violations if result.confirmed else result.violations
    flows = "delivered" if result.confirmed else "agreed"
    if not violations.total:
        say(f"The grid is secure at the {flows} flows.")
        return 0
    say(f"The grid is NOT secure: at the {flows} flows it has {violations_text(violations)}.")
    for violation in violations.worst:
        say(f"  {describe_violation(violation)}")
    return 3


def _coordinate(
    federation: Federation, address: Address, credentials: Credentials | None, folder: Path
) -> int:
    with Client(address, COORDINATOR, credentials) as client:
        coordinate(client, terms_of(federation), folder / JOURNAL_FILE)
    summary = write_results(folder, solver=None, with_audit=False)
    say(f"{answer_text(summary)}\nThe results are in {folder}")
    return summary.exit_code


def _operate(
    federation: Federation,
    member: Member,
    address: Address,
    bus_keys: BusKeys,
    options: StandaloneOptions,
) -> Path:
    """In a child process, so that its solvers and temporary files go as they do in a whole run."""
    if member.kind == "remote":
        raise InputError.at(
            federation.path,
            member.name,
            "is remote here, so there is nothing to start",
            "In your own copy of the scenario, give it a file, a class or a command",
        )
    out = options.out.resolve()
    folder = operator_folder(out, member.name)
    has_results = any(path.name not in (LOG_FILE, LOCK_FILE, RUN_FILE) for path in folder.glob("*"))
    if has_results and not options.resume:
        raise InputError.at(folder, "", "holds results", "Choose another --out, or add --resume")
    solver, jobs = solver_for(member, options.solver, say), cores_for(options.jobs)
    make_folder(folder)
    with Processes(folder) as processes:
        own_files = [path for path in (federation.path, member.file) if path is not None]
        record_own_files(folder, own_files, solver, must_match=has_results)
        setup = RunSetup(federation, out, processes.scratch, solver, jobs, address, bus_keys)
        setup.slots.mkdir()
        spec = setup.operator(member, address, is_standalone=True)
        say(f"{member.name} joins the broker at {address}; its log is {spec.log}")
        restarts = 0
        while True:
            child = processes.start(spec)
            child.process.wait()
            (report,) = processes.end([child])
            if error := reported_error(report, member.name):
                raise error
            if child.process.returncode == 0:
                say(f"{member.name} is done; its results are in {folder}")
                return folder
            ending = f"{member.name} {child.how_it_ended()}"
            if restarts == federation.max_restarts:
                raise GridpactError(f"{ending}. See {spec.log}")
            restarts += 1
            say(f"{ending}, and is restarted.")
