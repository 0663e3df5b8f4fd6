"""pysunspec2 carries the standard's model definitions, and shares no code with the simulator or the gateway."""

import json
import subprocess
import time
from contextlib import contextmanager

import pytest
from rig import PROGRAM
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

# pysunspec2 leaves out the maker's own model, which two of these have in the middle.
MODELS = {
    "storage": [1, 701, 702, 704, 713, 714, 802],
    "percent-only": [1, 714, 704, 713, 702, 701],
    "hybrid": [1, 103, 120, 160, 124],
    "solar": [1, 103, 120, 124, 160],
}


@contextmanager
def simulated(product, *flags):
    command = [PROGRAM, "simulate", "sunspec", "--sunspec", product, "--port", "0", "--json", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            host, port = json.loads(process.stdout.readline())["devices"][0]["tcp"].split(":")
            device = SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr=host, ipport=int(port), timeout=30)
            device.scan()
            yield device
        finally:
            process.terminate()


def bessgate(device, *arguments):
    address = ["--tcp", f"{device.ipaddr}:{device.ipport}", "--timeout", "30s", "--force", "--json"]
    return subprocess.run([PROGRAM, *arguments, *address], capture_output=True, text=True, check=False)


def read(device, model_id):
    model = device.models[model_id][0]
    model.read()
    return model


def write(model, **values):
    for name, value in values.items():
        getattr(model, name).cvalue = value
        model.write()


def charge_at_4_kw(device):
    if 124 in device.models:
        write(read(device, 124), InWRte=40, OutWRte=-40, StorCtl_Mod=3)
    else:
        write(read(device, 704), WSetMod=0, WSetPct=-40, WSetEna=1)


def points_of(group):
    yield from group.points.values()
    for inner in group.groups.values():
        for part in inner if isinstance(inner, list) else [inner]:
            yield from points_of(part)


def values_by_address(device):
    models = [read(device, model.model_id) for model in device.model_list]
    return {model.model_addr + point.offset: (point, point.cvalue) for model in models for point in points_of(model)}


@pytest.mark.parametrize("product", MODELS)
@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_the_models_are_found_and_have_the_standard_lengths(product, base):
    with simulated(product, "--sunspec-base", str(base)) as device:
        assert device.base_addr == base
        assert [model.model_id for model in device.model_list] == MODELS[product]
        for model in device.model_list:
            length = sum(point.len for point in points_of(model)) - 2
            assert model.model_len in ([65, 66] if model.model_id == 1 else [length])
        assert (device.common[0].Mn.value, device.common[0].SN.value) == ("Simulated", "SIM000001")


def test_a_setpoint_in_watts_shows_in_each_model():
    with simulated("storage", "--soc", "40", "--rated-power", "50kW", "--capacity", "900kWh") as device:
        write(read(device, 704), WSetMod=1, WSet=-20000, WSetEna=1)
        ac, dc, battery = read(device, 701), read(device, 714), read(device, 802)
        assert (ac.W.cvalue, ac.Hz.cvalue, ac.InvSt.value, ac.TmpAmb.value) == (-20000, 50.02, 3, None)
        assert dc.DCW.cvalue == dc.Prt[0].DCW.cvalue == battery.W.cvalue == -19400
        assert battery.V.cvalue * battery.A.cvalue == pytest.approx(-19400, rel=0.01)
        assert read(device, 713).SoC.cvalue == pytest.approx(40, abs=0.5)
        assert (read(device, 702).WMaxRtg.cvalue, read(device, 713).WHRtg.cvalue) == (50000, 900000)


def test_the_reversion_timer_ends_a_setpoint():
    with simulated("percent-only") as device:
        write(read(device, 704), WSetEnaRvrt=0, WSetRvrtTms=60, WSetPct=25, WSetEna=1)
        assert read(device, 701).W.cvalue == 2500
        assert 0 < read(device, 704).WSetRvrtRem.value <= 60
        write(read(device, 704), WSetRvrtTms=1)
        deadline = time.monotonic() + 30
        while read(device, 704).WSetEna.value == 1:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        assert read(device, 701).W.cvalue == 0


def test_a_hybrid_charges_from_its_solar_inputs():
    with simulated("hybrid") as device:
        charge_at_4_kw(device)
        modules = {module.IDStr.value: module.DCW.cvalue for module in read(device, 160).module}
        assert modules == {"MPPT 1": 4200, "MPPT 2": 4200, "StCha 3": 4000, "StDisCha 4": 0}
        assert (read(device, 103).W.cvalue, read(device, 124).ChaSt.value) == (4400, 4)


@pytest.mark.parametrize("product", ["storage", "percent-only", "hybrid"])
def test_the_gateway_reads_the_numbers_that_pysunspec2_reads(product):
    with simulated(product, "--capacity", "600kWh") as device:
        charge_at_4_kw(device)
        before = values_by_address(device)
        reading = json.loads(bessgate(device, "read", "--profile", "sunspec", "--raw").stdout)["device"]
        after = values_by_address(device)
    assert reading["state"]["power_w"] == -4000
    compared = 0
    for group, points in reading["details"].items():
        for name, ours in points.items():
            (point, first), (_, last) = before[ours["address"]], after[ours["address"]]
            assert len(ours["words"]) == point.len, f"{group}.{name}"
            if isinstance(ours["value"], str | list):
                continue
            if first is None or first > 1e13:
                assert ours["value"] is None, f"{group}.{name}"
                continue
            value = ours["value"] * (100 if point.pdef.get("units") == "Pct" and name == "power_factor" else 1)
            assert min(first, last) - 1e-9 <= value <= max(first, last) + 1e-9, f"{group}.{name}"
            compared += 1
    assert compared >= 40


def test_scan_recognizes_it_and_read_misses_the_battery_of_a_solar_inverter():
    with simulated("solar", "--sunspec-base", "50000") as device:
        assert json.loads(bessgate(device, "scan", "--units", "1").stdout)["devices"][0]["profile"] == "sunspec"
        result = bessgate(device, "read", "--profile", "sunspec")
    assert result.returncode == 1
    assert "has no battery" in result.stderr
