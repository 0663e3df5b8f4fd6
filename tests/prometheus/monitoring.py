"""The shipped rules and dashboard, and Prometheus as a process on loopback."""

import json
import os
import re
import subprocess
import urllib.error
import urllib.parse
import urllib.request

from rig import ROOT, Process, until

import yaml

RULE_FILE = ROOT / "integrations/prometheus/bessgate.rules.yml"
RULES = {rule["alert"]: rule for group in yaml.safe_load(RULE_FILE.read_text())["groups"] for rule in group["rules"]}
DASHBOARD = json.loads((ROOT / "integrations/grafana/bessgate.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
VARIABLES = {variable["name"]: variable for variable in DASHBOARD["templating"]["list"]}


def substitute(expression, **chosen):
    """Fills in Grafana's variables. One that is not chosen is at "All"."""
    values = {name: variable["allValue"] for name, variable in VARIABLES.items() if "allValue" in variable}
    values |= {"__range": "3600s", "__rate_interval": "60s"} | chosen
    return re.sub(r"\$(\w+)", lambda name: values[name[1]], expression)


def panel_query(title, **chosen):
    [target] = PANELS[title]["targets"]
    return substitute(target["expr"], **chosen)


def promtool(*arguments, text=None):
    run = subprocess.run([os.environ["PROMTOOL"], *arguments], input=text, text=True, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr


def check_expression(directory, series, expression, minute, expected, interval="1m", rule_files=()):
    """`series` has a value for each interval, in promtool's notation. `expected` maps labels to a value."""
    samples = [{"labels": labels, "value": value} for labels, value in expected.items()]
    test = {
        "interval": interval,
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [{"expr": expression, "eval_time": f"{minute}m", "exp_samples": samples}],
    }
    path = directory / "test.yml"
    path.write_text(
        json.dumps({"rule_files": list(map(str, rule_files)), "evaluation_interval": "15s", "tests": [test]})
    )
    promtool("test", "rules", path)


def get(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as reply:
        return reply.read().decode()


def logged(process, pattern):
    return until(lambda: re.search(pattern, "".join(process.lines)), lambda: f"{pattern} in {process.lines}")


def page_address(process):
    """Of a gateway or a demo that was given port 0."""
    return logged(process, r"page (?:at)? http://([\d.:]+)/")[1]


class Prometheus(Process):
    """On a busy machine a scrape can time out, and its series are then absent. So tests wait for what they expect."""

    def __init__(self, directory, targets):
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(RULE_FILE)],
            "scrape_configs": [{"job_name": "bessgate", "static_configs": [{"targets": targets}]}],
        }
        (directory / "prometheus.yml").write_text(json.dumps(config))
        super().__init__(
            os.environ["PROMETHEUS"],
            f"--config.file={directory}/prometheus.yml",
            f"--storage.tsdb.path={directory}/tsdb",
            "--web.listen-address=127.0.0.1:0",
        )
        self.address = logged(self, r'"Listening on" address=([\d.:]+)')[1]
        logged(self, "Server is ready")

    def ask(self, path, parameters):
        try:
            return json.loads(get(f"http://{self.address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"))["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def query(self, expression, **more):
        """The labels and the value of each series."""
        found = self.ask("query", {"query": expression} | more)["result"]
        return [(series["metric"], float(series["value"][1])) for series in found]

    def alerts(self, name, /, **labels):
        """Those that are pending or firing."""
        wanted = (labels | {"alertname": name}).items()
        return [alert for alert in self.ask("alerts", {})["alerts"] if wanted <= alert["labels"].items()]

    def await_series(self, expression):
        return until(lambda: self.query(expression), expression)

    def await_alert(self, name, /, **labels):
        alerts = until(lambda: self.alerts(name, **labels), lambda: f"{name} {labels}: {self.ask('alerts', {})}")
        for alert in alerts:
            named = [alert["labels"][label] for label in ("instance", "device") if label in alert["labels"]]
            assert all(value in alert["annotations"]["summary"] for value in named), alert
        return alerts

    def await_no_alert(self, name, /, **labels):
        until(lambda: not self.alerts(name, **labels), f"the end of {name} {labels}")
