"""A run's folder made in this process: toy operators answer the real ledger, with no sockets."""

from support.toy_operators import ToyDso, ToyTso

from gridpact import ActiveCost, ActiveOffer, ActiveRange, Context, Setpoint
from gridpact.brokers.journal import Entry, Journal, write_journal
from gridpact.federates.client.tasks import answer_as_tso
from gridpact.federates.coordinator.ledger import Ledger
from gridpact.launch.results import write_results
from gridpact.operators.roles import Workspace
from gridpact.schemas.codec import Message, decode, encode
from gridpact.schemas.control import Day, Grant, Join, Terms, as_wire, parse, type_of

DAY = Day(periods=3, period_hours=0.5, scenarios=("s1", "s2"), probabilities=(0.75, 0.25))
RUN = "offline"


class ShiftingDso(ToyDso):
    """A toy DSO with a store of 1 MW and 2 MWh, at 3 EUR/MWh up and 4 down.

    Its flow is 0.1 MW above the setpoint in the second scenario, and its offer says so.
    """

    def offer_p(self, agreed):
        offered, periods = super().offer_p(agreed).range, self.day.periods

        def every(**values):
            return {name: (value,) * periods for name, value in values.items()}

        power = every(up_mw=1, down_mw=1, up_weight=0.9, down_weight=1.1)
        envelope = {
            "p_min_mw": [p - 1 for p in offered.p_min_mw],
            "p_max_mw": [p + 1 for p in offered.p_max_mw],
            "p_free_min_mw": offered.p_min_mw,
            "p_free_max_mw": offered.p_max_mw,
            "shifts": [power | every(energy_min_mwh=-1, energy_max_mwh=1)],
            "firmness": {
                "confidence": 0.9,
                "covered": [True, True],
                "p_spread_mw": [[0] * periods, [0.1] * periods],
            },
        }
        hours = self.day.period_hours
        prices = {
            "p_mw": [(p - 3, p, p + 2) for p in offered.p_base_mw],
            "cost_eur": [(30 * hours, 0, 40 * hours)] * periods,
            "shifts": [every(up_eur_per_mwh=3, down_eur_per_mwh=4)],
        }
        return ActiveOffer(ActiveRange(**dict(offered) | envelope), ActiveCost(**prices))


class ShiftingTso(ToyTso):
    """Buys 1 MW down on the curve, and a shift of 1 MW down and up in turn."""

    def setpoints(self, traded, offers):
        setpoints = super().setpoints(traded, offers)
        for name, offer in offers.active.items():
            if offer.range.shifts:
                shift_mw = [(-1, 1)[period % 2] for period in range(self.day.periods)]
                flows = zip(offer.range.p_base_mw, shift_mw, strict=True)
                order = {
                    "p_mw": [base - 1 + shift for base, shift in flows],
                    "p_shift_mw": [shift_mw],
                    "p_spread_mw": offer.range.firmness.p_spread_mw,
                }
                setpoints[name] = Setpoint(**dict(setpoints[name]) | order)
        return setpoints


def run_offline(folder, *, dsos=("north", "south"), day=DAY, order="pq", name="cheap", **how):
    """Write the results too, and return the summary. `how` is for `write_offline_journal`."""
    terms = Terms(name=name, day=day, order=order, tso="tso", dsos=tuple(dsos))
    write_offline_journal(folder, terms, **how)
    return write_results(folder, solver=None, with_audit=False)


def write_offline_journal(
    folder, terms, *, tso=None, silent=None, dso_class=ToyDso, tso_class=ToyTso
):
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
            encode(Message(RUN, sender, to, ledger.step_name, len(entries), kind, body))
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
    if task == "dispatch":
        return [operator.dispatch(agreed)]
    if name == "tso":
        return answer_as_tso(operator, ledger.terms.day, parse(Grant, ledger.grant_for(name)))
    offer = getattr(operator, task)(agreed)
    return [offer.range, offer.cost]
