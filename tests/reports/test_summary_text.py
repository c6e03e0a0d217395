"""The closing words of `gridpact run`."""

import pytest
from support.offline_run import run_offline
from support.toy_operators import ToyTso

from gridpact.audit.outcomes import TsoResult, Violations
from gridpact.reports.audit.report import DeliveredAudit
from gridpact.reports.summary import AuditSummary
from gridpact.reports.summary_text import answer_text, violations_text

# By hand from support.toy_operators: two stages of 100 EUR, plus payments.
ANSWER = """\
The grid is secure by the TSO's own account, in every scenario, period and outage.

Bought from the DSOs (down is less import than the baseline):
  DSO    MWh down  MWh up  MVArh down  MVArh up  paid EUR  worst gap MW  MVAr
  north      1.50    0.00        0.00      0.75        16          0.10  0.00
  south      1.50    0.00        0.00      0.75        16          0.10  0.00

The market schedule had 1 flow violation.
At the agreed flows, the TSO's expected cost is 232 EUR, of which 32 EUR goes to the DSOs.
That is 10 EUR above the lower bound, where each weather scenario has setpoints of its own.

The TSO did not confirm the delivered flows, so there is no saving to state."""


class Retreating(ToyTso):
    def report(self, traded, offers):
        super().report(traded, offers)
        result = TsoResult.load(self.context.workspace.folder)
        first = result.stages[0].model_copy(update={"retreated_periods": (1, 3)})
        stages = (first, *result.stages[1:])
        result.model_copy(update={"stages": stages}).save(self.context.workspace.folder)


def test_a_secure_run(tmp_path):
    assert answer_text(run_offline(tmp_path)) == ANSWER


@pytest.mark.parametrize(
    ("how", "said", "unsaid"),
    [
        ({"tso": {"result": "violated"}}, "NOT secure: the plan has 1 flow violation", "saves"),
        ({"tso": {"result": "needed"}}, "flexibility, the limits cannot be met", "saves"),
        ({"tso": {}}, "Whether the grid is secure is not known", "expected cost"),
        ({"tso": {"stages": ""}, "order": "auto"}, "Nothing was bought", "MWh"),
        ({"tso_class": Retreating}, "In periods 1 and 3, the scenarios' mean P was not", "mean Q"),
        ({"tso": {}, "silent": {"south": "offer_q"}}, "south was left out", "  south"),
        ({"dsos": [f"d{n}" for n in range(25)]}, "and 5 more in summary.json", "d24"),
    ],
)
def test_other_endings(tmp_path, how, said, unsaid):
    text = answer_text(run_offline(tmp_path, **how))
    assert said in text
    assert unsaid not in text


def test_shed_load_is_named(tmp_path):
    summary = run_offline(tmp_path)
    costs = summary.costs.model_copy(update={"by_part_eur": {"shedding": 1500.0}})
    text = answer_text(summary.model_copy(update={"costs": costs}))
    assert "outage.\nThe plan sheds load before any outage, at an expected 1,500 EUR." in text


def test_the_saving_follows_the_verdict_and_sets_post_outage_costs_apart(tmp_path):
    summary = run_offline(tmp_path)
    figures = {"system_eur": 900, "uncoordinated_eur": 1000, "saving_eur": 100}
    figures |= {"post_outage_eur": 50, "post_outage_saving_eur": 20}
    costs = summary.costs.model_copy(update=figures | {"gains_eur": {"tso": 110, "north": -10}})
    assert answer_text(summary.model_copy(update={"costs": costs})).splitlines()[1:5] == [
        "Coordination saves 100 EUR: the day costs all operators 900 EUR on top of the market, "
        "against 1,000 EUR with no coordination.",
        "",
        "Net gain in EUR, after payments, deviation charges and own costs: tso +110, north -10.",
        "Actions after outages are 50 EUR of the day's cost and 20 EUR of the saving. "
        "That money is spent only if the outages happen.",
    ]


def test_a_negative_cost_is_explained_by_the_refund(tmp_path):
    summary = run_offline(tmp_path)
    parts = {"redispatch": -1500.0, "dso_flexibility": 300.0}
    changes = {"market_eur": 9000.0, "total_eur": -1200.0, "by_part_eur": parts}
    costs = summary.costs.model_copy(update=changes)
    assert (
        "is -1,200 EUR on top of the market's 9,000 EUR: 300 EUR goes to the DSOs, "
        "and redispatch refunds 1,500 EUR of generation."
    ) in answer_text(summary.model_copy(update={"costs": costs}))


@pytest.mark.parametrize(
    ("counts", "said"),
    [
        ({}, "no violations"),
        ({"ramp": 2, "storage_power": 1}, "2 ramp and 1 storage power violations"),
        ({"collapse": 1}, "1 state with no power flow solution"),
        ({"collapse": 2, "flow": 1}, "1 flow violation, and 2 states with no power flow solution"),
    ],
)
def test_violations_are_counted_by_kind(counts, said):
    assert violations_text(Violations(counts=counts)) == said


def test_security_at_the_delivered_flows(tmp_path):
    summary = run_offline(tmp_path)

    def last_lines(violations):
        delivered = DeliveredAudit(
            states=12,
            insecure_states=violations.total,
            violations=violations,
            worst_gap_mw=0.1,
            worst_gap_mvar=0,
        )
        audit = AuditSummary(
            passed=True,
            states=12,
            secure_as_delivered=delivered.secure,
            delivered=delivered,
            lines=(),
        )
        return answer_text(summary.model_copy(update={"audit": audit, "unconfirmed": ()}))

    assert last_lines(Violations()).endswith("0.00 MVAr off their setpoints, the TSO stays secure.")
    assert "not secure in 1 of 12 states.\n  The worst: flow at branch 7 is 110 MVA" in last_lines(
        summary.market_violations
    )
