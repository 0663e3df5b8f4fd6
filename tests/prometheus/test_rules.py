"""Each rule against invented series: when it fires, and when it must not."""

import re

import pytest
from monitoring import RULE_FILE, RULES, check_expression, promtool
from rig import ROOT

ONE, ZERO = "1x30", "0x30"
UP = 'up{job="bessgate",instance="a"}'


def gateway(metric, more=""):
    return f'bessgate_{metric}{{job="bessgate",instance="a",{more}}}'


def device(metric, more=""):
    return gateway(metric, f'device="pcs",{more}')


def warning(name):
    return device("warning_active", f'name="{name}"')


def lease_end(reason):
    return device("lease_end_age_seconds", f'reason="{reason}"')


def link(failures, online=ONE):
    """100 requests a minute, of two purposes."""
    requests = {device("modbus_requests_total", f'purpose="{purpose}"'): "0+50x30" for purpose in ("state", "detail")}
    return requests | {device("modbus_errors_total", 'kind="timeout"'): failures, ONLINE: online, STATUS: ONE}


ONLINE, STATUS = device("device_online"), device("status", 'status="idle"')
POOL = {device("device_is_pool"): ONE}
RELEASE, ALARM = device("release_pending"), device("alarm_active", 'name="overheat"')
USED, LIMIT = gateway("buffer_used_bytes"), {gateway("buffer_max_bytes"): "1000x30"}

# For each alert: a case, its series with one value a minute, the minute to look at, and whether the alert fires then.
CASES = {
    "BessgateDown": [
        ("down", {UP: "1 0x30"}, 2, True),
        ("just down", {UP: "1 0x30"}, 1, False),
        ("another job", {'up{job="node",instance="a"}': ZERO}, 10, False),
    ],
    "BessgateNotScraped": [
        ("the job has another name", {UP: "stale", 'up{job="battery"}': ONE}, 6, True),
        ("scraped", {}, 10, False),
    ],
    "BessgateUnhealthy": [
        ("hangs", {gateway("healthy"): "1 0x30"}, 2, True),
        ("healthy", {gateway("healthy"): ONE}, 10, False),
    ],
    "BessgateBrokerDisconnected": [
        ("outage", {gateway("broker_connected"): "1 0x30"}, 3, True),
        ("restart of the broker", {gateway("broker_connected"): "1 0 0 1x30"}, 3, False),
    ],
    "BessgateBufferFilling": [
        ("90 %", LIMIT | {USED: "0+100x10"}, 9, True),
        ("70 %", LIMIT | {USED: "0+100x10"}, 7, False),
        (
            "a large file that is nearly empty",
            LIMIT | {USED: "10x30", gateway("buffer_size_bytes"): "1000x30"},
            9,
            False,
        ),
    ],
    "BessgateBufferFailing": [
        ("full disk", {gateway("buffer_failing"): "0 1x30"}, 2, True),
        ("recovered", {gateway("buffer_failing"): "0 1 0x30"}, 2, False),
    ],
    "BessgateReadingsLost": [
        ("just now", {gateway("buffer_dropped_total"): "0 0 7x30"}, 2, True),
        ("long ago", {gateway("buffer_dropped_total"): "0 0 7x30"}, 13, False),
        ("a restart resets the counter", {gateway("buffer_dropped_total"): "7 7 0x30"}, 3, False),
    ],
    "BessgateReleasePending": [
        ("stuck", {RELEASE: "0 1x30"}, 2, True),
        ("just begun", {RELEASE: "0 1x30"}, 1, False),
        ("released", {RELEASE: ZERO}, 10, False),
        ("pool", POOL | {RELEASE: ONE}, 10, False),
        (
            "a pool of that name on another gateway",
            {name.replace('"a"', '"b"'): ONE for name in POOL} | {RELEASE: ONE},
            2,
            True,
        ),
    ],
    "BessgateNotFollowing": [
        ("steady", {warning("not_following"): ONE}, 2, True),
        ("a stop that is in warn_only", {warning("wrong_direction"): ONE}, 2, True),
        ("the other such stop", {warning("over_limit"): ONE}, 2, True),
        ("once", {warning("not_following"): "1 stale"}, 2, False),
        ("a pool repeats it", POOL | {warning("pcs-1_not_following"): ONE}, 10, False),
        ("another warning", {warning("fan_worn"): ONE}, 10, False),
    ],
    "BessgateLeaseAborted": [
        ("just now", {lease_end("wrong_direction"): "5+60x30"}, 0, True),
        ("lost keepalives", {lease_end("link_lost"): "5+60x30"}, 9, True),
        ("long ago", {lease_end("wrong_direction"): "5+60x30"}, 10, False),
        ("usual ends", {lease_end(reason): "5x30" for reason in ("expired", "released", "replaced")}, 5, False),
    ],
    "BessgateWrongMachine": [
        ("swapped", {warning("serial_number_changed"): ONE}, 1, True),
        ("wrong profile", {warning("implausible_readings"): ONE}, 1, True),
        ("another warning", {warning("fan_worn"): ONE}, 10, False),
    ],
    "BessgateDeviceOffline": [
        ("offline", {ONLINE: "1 0x30", STATUS: "1 stale"}, 3, True),
        ("just offline", {ONLINE: "1 0x30", STATUS: "1 stale"}, 2, False),
        ("online, but its polls have stalled", {ONLINE: ONE, STATUS: "1 stale"}, 3, True),
        ("online", {ONLINE: ONE, STATUS: ONE}, 10, False),
        ("pool", POOL | {ONLINE: ZERO}, 10, False),
    ],
    "BessgateDeviceAlarm": [
        ("active", {ALARM: ONE}, 0, True),
        ("cleared", {ALARM: "1 stale"}, 1, False),
        ("pool", POOL | {ALARM: ONE}, 10, False),
    ],
    "BessgateRequestsFailing": [
        ("6 %", link("0+6x30"), 12, True),
        ("4 %", link("0+4x30"), 12, False),
        ("one outage", link("0x7 100 200x20"), 12, False),
        ("offline", link("0+100x30", online=ZERO), 12, False),
    ],
}
FIRING = 'count by (alertname) (ALERTS{alertstate="firing"})'


def test_promtool_accepts_the_rules():
    promtool("check", "rules", "--lint-fatal", RULE_FILE)


@pytest.mark.parametrize(
    ("alert", "series", "minute", "fires"),
    [pytest.param(alert, *case, id=f"{alert}: {name}") for alert, cases in CASES.items() for name, *case in cases],
)
def test_an_alert_fires_alone_or_not_at_all(tmp_path, alert, series, minute, fires):
    expected = {f'{{alertname="{alert}"}}': 1} if fires else {}
    check_expression(tmp_path, {UP: ONE} | series, FIRING, minute, expected, rule_files=[RULE_FILE])


def test_a_scrape_without_the_warning_does_not_reset_not_following(tmp_path):
    series = {UP: ONE, warning("not_following"): "1 stale 1 stale 1 stale 1 stale 1 stale 1 stale 1"}
    expected = {'{alertname="BessgateNotFollowing"}': 1}
    check_expression(tmp_path, series, FIRING, 3, expected, interval="15s", rule_files=[RULE_FILE])


def test_every_rule_has_both_kinds_of_case():
    for alert in RULES:
        assert {fires for *_, fires in CASES[alert]} == {True, False}, alert


def test_the_docs_give_each_rule_with_its_severity_and_delay():
    rows = re.findall(
        r"^\| `(Bessgate\w+)` \| (\w+) \| ([^|]+) \|", (ROOT / "docs/monitoring.md").read_text(), re.MULTILINE
    )
    documented = {alert: (severity, delay.replace(" min", "m").replace(" s", "s")) for alert, severity, delay in rows}
    assert documented == {
        alert: (rule["labels"]["severity"], rule.get("for", "At once")) for alert, rule in RULES.items()
    }
