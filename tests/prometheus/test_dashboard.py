"""The dashboard's queries: in a Prometheus that scrapes two demos, and against invented series for exact sums."""

import itertools
import math
import re
import time

import pytest
from monitoring import (
    DASHBOARD,
    PANELS,
    VARIABLES,
    Prometheus,
    check_expression,
    get,
    logged,
    page_address,
    panel_query,
    promtool,
    substitute,
)
from rig import PROGRAM, Process, until

MACHINES = ["bms-mini", "eaton", "netsure", "socomec", "storaxe"]
QUERIES = [
    pytest.param(target, id=f"{title} {target['refId']}")
    for title, panel in PANELS.items()
    for target in panel["targets"]
]


@pytest.fixture(scope="module")
def demos():
    demos = [Process(PROGRAM, "demo", "--mqtt-port", "0") for _ in range(2)]
    yield demos
    for demo in demos:
        demo.stop()


@pytest.fixture(scope="module")
def instances(demos):
    return [page_address(demo) for demo in demos]


@pytest.fixture(scope="module")
def prometheus(instances, tmp_path_factory):
    prometheus = Prometheus(tmp_path_factory.mktemp("prometheus"), instances)
    yield prometheus
    prometheus.stop()


def chosen(*values):
    """As Grafana writes the values of a variable into a regular expression in a string."""
    return "(" + "|".join(value.replace(".", r"\\.") for value in values) + ")"


def test_promtool_accepts_the_metrics(instances):
    metrics = get(f"http://{instances[0]}/metrics")
    assert "bessgate_device_is_pool{" in metrics
    promtool("check", "metrics", text=metrics)


def test_the_variables_offer_the_gateways_and_their_devices(prometheus, instances):
    def options(name, **values):
        query = substitute(VARIABLES[name]["query"], **values)
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
        return prometheus.ask(f"label/{label}/values", {"match[]": selector})

    until(lambda: options("instance") == sorted(instances), "both gateways")
    assert options("device") == options("device", instance=chosen(instances[0])) == sorted([*MACHINES, "site"])
    assert options("device", instance="another") == []


@pytest.mark.parametrize("target", QUERIES)
def test_a_query_returns_data_and_obeys_the_variables(prometheus, instances, target):
    def series(**values):
        expression, now = substitute(target["expr"], **values), time.time()
        if target["instant"]:
            return prometheus.query(expression)
        found = prometheus.ask("query_range", {"query": expression, "start": now - 60, "end": now, "step": 1})["result"]
        return [(each["metric"], float(value)) for each in found for _, value in each["values"]]

    for values in [{}, {"instance": chosen(instances[0]), "device": chosen("storaxe", "bms-mini")}]:
        found = until(lambda values=values: series(**values), target["expr"])
        legend = re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))
        assert all(math.isfinite(value) and set(legend) <= set(labels) for labels, value in found), found
    assert {labels.get("instance") for labels, _ in found} <= {instances[0], None}
    assert {labels.get("device") for labels, _ in found} <= {"storaxe", "bms-mini", None}
    assert series(instance="another") == []


def test_the_demo_raises_no_alert(prometheus):
    prometheus.await_series("count(count_over_time(bessgate_healthy[1m]) >= 3) == 2")
    until(lambda: not prometheus.ask("alerts", {})["alerts"], lambda: prometheus.ask("alerts", {}))


def test_the_site_counts_a_working_pool_once(prometheus, demos, instances):
    def working_moment():
        # Once its scrapes have ended, every query for this moment sees the same samples.
        moment = time.time()
        prometheus.await_series(f"min(timestamp(up)) > {moment}")
        powers = prometheus.query("bessgate_power_w", time=moment)
        pools = {labels["instance"]: watts for labels, watts in powers if labels["device"] == "site"}
        return len(pools) == 2 and pools[instances[0]] > 30_000 and (moment, powers)

    broker = logged(demos[0], r"mqtt://[\d.:]+")[0]
    command = Process(PROGRAM, "set", "site", "--discharge", "40kW", "--for", "10m", "--mqtt-url", broker)
    try:
        moment, powers = until(working_moment, "the power of both sites")
        for gateways in [instances, instances[:1], instances[1:]]:
            own = [watts for labels, watts in powers if labels["instance"] in gateways and labels["device"] in MACHINES]
            total = prometheus.query(panel_query("Site power", instance=chosen(*gateways)), time=moment)
            assert total == [({}, pytest.approx(sum(own)))]
    finally:
        command.stop()


def readings(instance, device, **metrics):
    return {f'bessgate_{name}{{instance="{instance}",device="{device}"}}': values for name, values in metrics.items()}


def battery(instance, device, power_w, soc_pct, capacity_wh):
    """It is under a lease, and charges 1 kWh and discharges 2 kWh in minute 21."""
    steady = {"power_w": power_w, "soc_pct": soc_pct, "capacity_wh": capacity_wh}
    steady |= {"device_online": 1, "lease_active": 1, "release_pending": 0}
    series = readings(instance, device, **{name: f"{value}x70" for name, value in steady.items()})
    series |= readings(
        instance, device, energy_charged_wh_total="0x20 1000x50", energy_discharged_wh_total="0x20 2000x50"
    )
    return series | {f'bessgate_status{{instance="{instance}",device="{device}",status="idle"}}': "1x70"}


# Gateway b has a machine with the name of a's pool.
SITE = (
    {f'bessgate_healthy{{instance="{instance}"}}': "1x70" for instance in "ab"}
    | battery("a", "large", 30_000, 80, 300_000)
    | battery("a", "small", -10_000, 40, 100_000)
    | battery("a", "site", 20_000, 70, 400_000)
    | readings("a", "site", device_is_pool="1x70")
    | battery("b", "site", 5_000, 20, 100_000)
)
OFFLINE = readings("b", "silent", device_online="0x70", capacity_wh="900000x70", release_pending="1x70")
# From minute 65.
A_IS_DOWN = {
    name: values.replace("x70", "x64 stale").replace("x50", "x43 stale")
    for name, values in SITE.items()
    if '"a"' in name
}
TOTALS = [
    ("Power (+ discharge)", {}, 25_000),
    ("Power (+ discharge)", A_IS_DOWN, 5_000),
    ("State of charge", {}, 60),
    ("State of charge", OFFLINE, 60),
    ("State of charge", readings("b", "unsized", soc_pct="10x70"), 37.5),
    ("Charged", {}, 3_000),
    ("Discharged", {}, 6_000),
    ("Leases", OFFLINE, 3),
    ("Releases pending", {}, 0),
    ("Releases pending", OFFLINE | readings("a", "site", release_pending="1x70"), 1),
    ("Devices offline", {}, 0),
    ("Devices offline", OFFLINE, 1),
    ("Gateways down", {}, 0),
    ("Gateways down", A_IS_DOWN, 1),
    ("Gateways down", {'bessgate_healthy{instance="b"}': "0x70"}, 1),
]


@pytest.mark.parametrize(("title", "changes", "expected"), TOTALS)
def test_a_total_of_two_gateways(tmp_path, title, changes, expected):
    check_expression(tmp_path, SITE | changes, f"round({panel_query(title)}, 0.5)", 70, {"{}": expected})


def test_the_energy_of_a_gateway_that_is_down_is_counted_once(tmp_path):
    # Prometheus extrapolates a little beyond the last sample.
    check_expression(tmp_path, SITE | A_IS_DOWN, f"round({panel_query('Charged')}, 100)", 70, {"{}": 3_000})


def test_the_charts_of_the_site_show_its_totals():
    assert panel_query("Site power") == panel_query("Power (+ discharge)")
    assert panel_query("Site state of charge") == panel_query("State of charge")


def test_every_panel_has_its_own_place_and_the_chosen_data_source():
    panels = DASHBOARD["panels"]
    assert len({panel["id"] for panel in panels}) == len({panel["title"] for panel in panels}) == len(panels)
    cells = [
        cell
        for place in (panel["gridPos"] for panel in panels)
        for cell in itertools.product(
            range(place["x"], place["x"] + place["w"]), range(place["y"], place["y"] + place["h"])
        )
    ]
    assert len(set(cells)) == len(cells)
    users = [*PANELS.values(), *(target for panel in PANELS.values() for target in panel["targets"])]
    assert {user["datasource"]["uid"] for user in [*users, VARIABLES["instance"], VARIABLES["device"]]} == {
        "${datasource}"
    }
