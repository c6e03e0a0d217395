"""The pages in a real browser."""

import json
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
import pytest
from support.browser import chromium, opened, rows, traces, undrawn
from support.offline_run import DAY, ShiftingDso, ShiftingTso, run_offline

import gridpact
from gridpact.launch.results import write_results
from gridpact.reports.page.study import Axis, Chart, PageSection, Plot, label, write_page

RECORDED = Path(__file__).parents[2] / "data" / "recorded_run"
MARKUP = "<b>Süd</b></script><!--<script> &amp; %{x}"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def number(text):
    return float(text.replace(",", ""))


def headline(page):
    return page.locator("[data-figure]").evaluate_all(
        "all => Object.fromEntries(all.map(each => [each.dataset.figure, each.textContent]))"
    )


def test_the_report_of_demo(browser, demo_run):
    summary = json.loads((demo_run / "summary.json").read_text())
    run, costs = gridpact.load_run(demo_run), summary["costs"]
    with opened(browser, demo_run / "report.html") as page:
        assert page.locator(".verdict strong").inner_text().startswith("Secure")
        assert {name: number(text) for name, text in headline(page).items()} == {
            "violations": 0,
            "shed_mw": pytest.approx(run.corrective_actions.shed_mw.max(), abs=0.006),
            "paid_eur": round(summary["settlement"]["payments_eur"]),
            "spent_eur": round(costs["system_eur"] - costs["post_outage_eur"]),
            "post_outage_eur": round(costs["post_outage_eur"]),
            "saving_eur": round(costs["saving_eur"]),
        }
        gains = {row[0]: number(row[-1]) for row in rows(page, "gains")}
        assert gains == pytest.approx(costs["gains_eur"], abs=0.5)
        drawn = {name: sum(bars["x"]) for name, bars in traces(page, "costs")[0].items()}
        days = [costs["system_eur"], costs["uncoordinated_eur"]]
        assert list(drawn.values()) == pytest.approx(days, abs=3)
        assert rows(page, "causes")[0][:2] == ["Overload of branch 2", "branch 1"]
        ticks = page.locator(".plot[data-kind=redispatch] .xtick").all_text_contents()
        assert ticks == ["00:00", "04:00", "08:00", "12:00", "16:00", "20:00"]
        for name, down_mwh, up_mwh, *_ in rows(page, "purchases"):
            dso = summary["dsos"][name]
            bought = pytest.approx([dso["p_down_mwh"], dso["p_up_mwh"]], abs=0.006)
            assert [number(down_mwh), number(up_mwh)] == bought

        kinds = page.locator(".plot:visible").evaluate_all("all => all.map(a => a.dataset.kind)")
        assert set(kinds) >= {
            *("bought", "costs", "flow", "gap", "voltage", "held", "ends", "curve"),
            *("map", "loadings", "voltages", "money", "timeline"),
        }
        assert undrawn(page) == []
        south = run.interface.query("dso == 'south'")
        active = traces(page, "flow")[2]
        for name, column in (("range", "max"), ("baseline", "base"), ("setpoint", "set")):
            assert active[name]["y"][1:-1] == pytest.approx(south[f"p_{column}_mw"], abs=1e-4)
        assert active["delivered"]["y"] == pytest.approx(south.p_delivered_mw, abs=1e-4)

        page.locator("#detail select[data-choice=dso]").select_option(label="south")
        net_eur = [number(row[-1]) for row in rows(page, "account")]
        assert net_eur == pytest.approx(run.settlement.query("dso == 'south'").net_eur, abs=0.006)

        _check_loadings_and_voltages(page, run)
        assert len(rows(page, "tso-margins")) == len(run.margins.query("operator == 'tso'"))
        turns = [each for each in traces(page, "timeline")[0].values() if each.get("type") == "bar"]
        assert [len(each["x"]) for each in turns] == [2, 1, 2, 1, 2, 1]


def _check_loadings_and_voltages(page, run):
    """The maps against the same states in pandas, and a click on the last outage's period 1."""
    maps = [each["heatmap"]["z"] for each in traces(page, "map")]
    room = run.voltages.assign(room=0.05 - (run.voltages.vm_pu - 1).abs())
    for drawn, when, (table, column, worst, digits) in zip(
        maps,
        ["before", "after"] * 2,
        [(run.loadings, "loading_percent", "max", 0.06)] * 2 + [(room, "room", "min", 6e-5)] * 2,
        strict=True,
    ):
        states = table[table.when == when].fillna({"outage": "0"}).astype({"outage": int})
        expected = states.groupby(["outage", "period"])[column].agg(worst).unstack()
        assert pd.DataFrame(drawn, dtype=float).to_numpy() == pytest.approx(
            expected.to_numpy(), abs=digits, nan_ok=True
        )

    cells = page.locator(".plot[data-kind=map] .nsewdrag").first
    cells.scroll_into_view_if_needed()
    box = cells.bounding_box()
    page.mouse.click(box["x"] + 5, box["y"] + box["height"] - 5)
    page.locator("select[data-choice=state] option[value='0']:checked").wait_for(state="attached")
    outage = str(expected.index[-1])
    state = run.loadings[(run.loadings.outage == outage) & (run.loadings.period == 1)]
    for when, bars in traces(page, "loadings")[0].items():
        if when != "rating":
            highest = state[state.when == when].loading_percent.max()
            assert max(bars["y"]) == pytest.approx(highest, abs=0.06)


def test_names_in_a_grid_stay_text_on_a_phone_and_on_paper(browser, tmp_path):
    folder = shutil.copytree(RECORDED, tmp_path / "run")
    with (folder / "inputs" / "tso.m").open("a", encoding="utf-8") as grid:
        grid.write(f"mpc.bus_name = {{'<i>x</i>'; '=1+1'; '{MARKUP}'}};\n")
    write_results(folder, "casadi", with_audit=False)
    with opened(browser, folder / "report.html", width=360) as page:
        assert undrawn(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        chart = page.locator(".plot[data-kind=voltages]")
        assert chart.locator(".xtick").all_text_contents()[:2] == [
            "bus 1 (<i>x</i>)",
            "bus 2 (=1+1)",
        ]
        chart.evaluate("area => Plotly.Fx.hover(area, [{curveNumber: 1, pointNumber: 6}])")
        assert f"bus 3 ({MARKUP}): " in chart.locator(".hovertext").text_content()

        # 182 mm is 688 px, and paper takes two charts side by side.
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        widths = page.locator(".plot:visible").evaluate_all("all => all.map(a => a.layout.width)")
        assert set(widths) == {688, 332}
        page.set_viewport_size({"width": 688, "height": 900})


def test_a_violated_run_of_one_period_with_envelopes_odd_names_and_silent_dsos(browser, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "=1+1", "<i>late", *(f"d{n}" for n in range(4, 9))]
    day = DAY.model_copy(update={"periods": 1, "scenarios": ("../x", MARKUP)})
    silent = {"=1+1": "join", "<i>late": "dispatch"}
    run_offline(
        tmp_path,
        dsos=names,
        day=day,
        name=MARKUP,
        order="p",
        dso_class=ShiftingDso,
        tso_class=ShiftingTso,
        tso={"result": "violated"},
        silent=silent,
    )
    with opened(browser, tmp_path / "report.html") as page:
        assert page.locator("h1").text_content() == MARKUP
        assert page.title().startswith(MARKUP)
        assert page.locator(".verdict strong").inner_text() == "Not secure"
        assert headline(page)["violations"] == "1"
        assert "=1+1 was left out" in page.locator("#answer").inner_text()
        assert [row[0] for row in rows(page, "settlement-totals")] == [*names, "All"]
        lanes = page.locator(".plot[data-kind=timeline] .ytick").all_text_contents()
        assert lanes[3:] == names[1:]
        assert "keeps its grid and its states to itself" in page.locator("#security").inner_text()
        assert f"{names[0]}: active power (90% confidence)" in page.locator("#ranges").inner_text()
        flow = {name: each["y"][0] for name, each in traces(page, "flow")[0].items()}
        assert (flow["range"], flow["with no shift"], flow["spread"]) == (12, 11, 8.1)
        energy = {name: each["y"] for name, each in traces(page, "energy")[0].items()}
        assert energy == {"shift 1": [-0.55], "shift 1, lowest": [-1], "shift 1, highest": [1]}
        order = traces(page, "curve")[0]["order, less its shifts"]
        assert (order["x"], order["y"]) == ([9], [5])
        assert traces(page, "gap")[0]["delivered"]["y"] == [0]
        page.locator("#detail select[data-choice=dso]").select_option(label="=1+1")
        assert "It reported no delivery." in page.locator("#detail").inner_text()
        assert undrawn(page) == []
        page.locator("select[data-choice=first]").select_option(label="7 to 8")
        assert [each["baseline"]["y"][1] for each in traces(page, "flow")] == [80, 40]
        assert page.locator("#ranges").inner_text().count("It made no offer.") == 2
        assert page.locator("main img, main i").count() == 0


def test_a_reserve_plan_is_shown_by_scenario(browser, reserve_plan):
    near = partial(pytest.approx, abs=0.03)
    with opened(browser, reserve_plan / "report.html") as page:
        assert undrawn(page) == []
        assert "upper bound" in page.locator(".verdict").inner_text()
        assert rows(page, "reserved") == [["town", "MW", "5.00", "6.00", "66"]]
        (band,) = traces(page, "reserved")
        assert band["reserved"]["y"][1:-1] == near([6, 6, 0])
        assert (band["early"]["y"], band["late"]["y"]) == (near([6, -5, 0]), near([0, 6, -5]))
        assert rows(page, "each-purchase")[1][2] == "-2.25 MW (-5.00 to 6.00)"
        # The fee of 66 EUR, 50 EUR for the orders, and no deviation charge.
        assert [row[2:5] for row in rows(page, "gains") if row[0] == "town"] == [["66", "50", "0"]]

        page.locator("#ranges select[data-choice=scenario]").select_option(label="late")
        flow = traces(page, "flow")[0]
        assert flow["baseline"]["y"][1:-1] == near([0, -1, 4])
        assert flow["setpoint"]["y"][1:-1] == near([0, 5, -1])
        assert flow["delivered"]["y"] == near([0, 5, -1])
        assert traces(page, "gap")[0]["delivered"]["y"] == near([0, 0, 0])
        assert traces(page, "energy")[0]["shift 1"]["y"] == near([0, 5, 0])
        page.locator("#reserve select").select_option(label="toy")
        assert "Nothing is reserved from it" in page.locator("#reserve").inner_text()


def test_an_operated_day_is_set_against_its_plan(browser, operated_day):
    near = partial(pytest.approx, abs=0.03)
    with opened(browser, operated_day / "report.html", width=360) as page:
        assert undrawn(page) == []
        assert "stands in: toy." in page.locator("#answer").inner_text()
        wind, demand = traces(page, "weather")
        assert {name: each["y"][1:-1] for name, each in wind.items()} == {
            "the plan's scenarios": [0.55, 0.55, 0.5],
            "expected": [0.5375, 0.3625, 0.45],
            "actual": [0.6, 0.3, 0.3],
        }
        assert list(demand) == ["expected"]
        assert "demand of town (no column" in page.locator("#weather").inner_text()
        (band,) = traces(page, "reserved")
        gust, *later = band["activated"]["y"]
        assert (gust, sum(later)) == (None, near(-5))
        assert band["activated beyond it"]["y"] == [near(12), None, None]
        assert traces(page, "money")[0]["reservation fee"]["y"] == near([18, 33, 15], abs=0.1)
        turns = [each for each in traces(page, "timeline")[0].values() if each.get("type") == "bar"]
        assert [len(each["x"]) for each in turns] == [3, 3, 4, 4]
        assert "expectation" not in page.locator("main").inner_text()


def test_a_studys_page(browser, tmp_path):
    table = pd.DataFrame(
        {MARKUP: [1200.5, None], "runs": pd.array([3, None], "Int64"), "secure": [True, False]},
        index=pd.Index(["<i>a</i>", "7"], name="case"),
    )
    saving = pd.Series([4.0, 1.0], index=[0.5, 1.0], name="saving")
    items = [
        MARKUP,
        table,
        Chart("Cost", table.iloc[:, :2], Axis("Case", ""), Axis("<b>Cost", "EUR")),
        Chart("Saving", saving, Axis("Confidence", "share"), Axis("Saving", "EUR"), "lines"),
        Plot("Own", go.Figure(go.Bar(y=[1]), {"yaxis_title": label(MARKUP)})),
    ]
    write_page(tmp_path / "study.html", MARKUP, "Why.", [PageSection(MARKUP, items)])
    with opened(browser, tmp_path / "study.html") as page:
        assert undrawn(page) == []
        assert page.locator("h1, h2, th:nth-child(2)").all_text_contents() == [MARKUP] * 3
        assert rows(page, "section-1") == [["<i>a</i>", "1,200", "3", "yes"], ["7", "–", "–", "no"]]
        assert page.locator(".legendtext").all_text_contents() == [MARKUP, "runs"]
        assert page.locator(".ytitle").all_text_contents() == [
            "<b>Cost (EUR)",
            "Saving (EUR)",
            MARKUP,
        ]
        assert traces(page, "series")[1]["saving"]["x"] == [0.5, 1.0]
