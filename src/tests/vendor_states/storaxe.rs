use bessgate_sim::{Condition, CurrentLimits, Kind, Options, Simulator, Space};
use serde_json::json;

use super::{assert_last, reading, running};

fn of_version(interface_version: u16) -> Simulator {
    Simulator::with_options(Options { interface_version, ..Options::new(Kind::StoraXe) })
}

#[tokio::test(start_paused = true)]
async fn a_current_limit_of_zero_in_either_form_is_a_power_limit_of_zero() {
    for (address, words, charge_w, discharge_w) in
        [(101, 1, 0, 200_000), (92, 2, 0, 200_000), (111, 1, 200_000, 0), (94, 2, 200_000, 0)]
    {
        let storaxe = running(Kind::StoraXe, &[]);
        storaxe.override_registers(Space::Input, address, &[0, 0][..words]);
        let expected = json!({"max_charge_power_w": charge_w, "max_discharge_power_w": discharge_w});
        assert_last(&reading(&storaxe, "").await, "state", expected);
    }
    let storaxe = of_version(13);
    storaxe.set_current_limits(CurrentLimits { charge_a: Some(0.0), discharge_a: None });
    assert_last(&reading(&storaxe, "").await, "state", json!({"max_charge_power_w": 0}));
}

#[tokio::test(start_paused = true)]
async fn an_old_version_in_register_202_overrides_the_option() {
    let rig = reading(&of_version(12), "options: {interface_version: 17}").await;
    assert_last(&rig, "state", json!({"power_w": 0, "max_charge_power_w": 200_000, "temperature_max_c": null}));
    assert_eq!(rig.last("dev/detail/grid").get("power_float_w"), None);
    assert_eq!(rig.last("dev/detail/battery").get("soc_max_pct"), None);
}

#[tokio::test(start_paused = true)]
async fn undefined_phase_registers_are_null() {
    for (conditions, power) in [([].as_slice(), json!(0)), (&[Condition::NoPhaseControl], json!(null))] {
        let rig = reading(&running(Kind::StoraXe, conditions), "").await;
        for group in ["detail/grid", "detail/control"] {
            assert_last(&rig, group, json!({"power_l1_w": power, "reactive_power_l3_var": power, "power_w": 0}));
        }
    }
}
