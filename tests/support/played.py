"""A run's folder made in this process: cheap operators answer the real ledger, with no sockets."""

from support.cheap import CheapDso, CheapTso

from gridpact import Context, Offers
from gridpact.brokers.journal import Entry, Journal, write_journal
from gridpact.federates.ledger import Ledger
from gridpact.federates.roles import Workspace
from gridpact.launch.results import write_results
from gridpact.schemas.codec import Envelope, decode, encode
from gridpact.schemas.control import Day, Join, Setpoints, Terms, as_wire, type_of

DAY = Day(periods=3, period_hours=0.5, scenarios=("s1", "s2"), probabilities=(0.75, 0.25))
RUN = "played"


def play(folder, *, dsos=("north", "south"), day=DAY, order="pq", name="cheap", **how):
    """Write the journal and the results, and return the summary. `how` is for `play_journal`."""
    terms = Terms(name=name, day=day, order=order, tso="tso", dsos=tuple(dsos))
    play_journal(folder, terms, **how)
    return write_results(folder, solver=None, with_audit=False)


def play_journal(folder, terms, *, tso=None, silent=None, dso_class=CheapDso, tso_class=CheapTso):
    """`tso` has the TSO's options. `silent` has, by DSO, the step from which it says nothing."""

    def operator(source, name, options):
        workspace = Workspace(folder / "operators" / name, "none")
        return source(Context(name, terms.day, workspace, {"trace": False, **options}, folder))

    (folder / "operators" / "tso").mkdir(parents=True, exist_ok=True)
    operators = {
        name: operator(dso_class, name, {"size": 10 * size})
        for size, name in enumerate(terms.dsos, 1)
    }
    operators["tso"] = operator(tso_class, "tso", {"result": "secure"} if tso is None else tso)
    ledger, entries = Ledger(terms), []

    def send(sender, kind, body, to="coordinator"):
        message = decode(
            encode(Envelope(RUN, sender, to, ledger.step_name, len(entries), kind, body))
        )
        entries.append(Entry(1.8e9 + 0.01 * len(entries), message))
        return message

    send("coordinator", "terms", as_wire(terms))
    while not ledger.finished:
        gone = {name for name in ledger.waiting_for if (silent or {}).get(name) == ledger.step_name}
        for name in sorted(ledger.waiting_for - gone):
            if ledger.step is None:
                ledger.join(send(name, "join", as_wire(Join(role=ledger.roles[name]))))
                continue
            send("coordinator", "grant", {"task": ledger.step.task, "turn": ledger.turn}, to=name)
            for body in _answer(ledger, name, operators[name]):
                ledger.accept(send(name, type_of(body), as_wire(body)))
        closed = ledger.closing(dict.fromkeys(gone, "fell silent"))
        assert ledger.close(send("coordinator", "closed", as_wire(closed)))
    write_journal(folder / "journal.msgpack", Journal(RUN, tuple(entries)))


def _answer(ledger, name, operator):
    task, agreed = ledger.step.task, ledger.setpoints.get(name)
    offers = Offers(ledger.offers.get("p", {}), ledger.offers.get("q", {}))
    if task == "dispatch":
        return [operator.dispatch(agreed)]
    if task == "assess":
        assessment = operator.assess(offers)
        return [Setpoints(setpoints=assessment.setpoints, stages=assessment.stages)]
    if name == "tso":
        return [Setpoints(setpoints=operator.procure(task[-1], ledger.stages, offers))]
    offer = getattr(operator, task)(agreed)
    return [offer.range, offer.cost]
