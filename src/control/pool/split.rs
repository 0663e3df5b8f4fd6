//! Divides a pool's setpoint among its members.

/// A member that is this many points fuller than the others discharges twice as fast, for its capacity.
const SOC_SPAN_PCT: f64 = 10.0;
const LEAST_WEIGHT: f64 = 0.1;

/// What one member can take, in the direction of the request.
#[derive(Debug, Clone, Copy)]
pub struct Room {
    pub most: f64,
    pub step: f64,
    pub weight: f64,
}

/// Each value by its capacity. An unknown capacity counts as the mean of the others.
pub fn capacity_weights(capacities: &[Option<f64>]) -> Vec<f64> {
    let known: Vec<f64> = capacities.iter().flatten().copied().collect();
    let mean = if known.is_empty() { 1.0 } else { known.iter().sum::<f64>() / known.len() as f64 };
    capacities.iter().map(|capacity| capacity.unwrap_or(mean)).collect()
}

pub fn weighted_mean(values: impl Iterator<Item = Option<f64>>, weights: &[f64]) -> Option<f64> {
    let known = values.zip(weights).filter_map(|(value, weight)| Some((value? * weight, *weight)));
    known.reduce(|sum, one| (sum.0 + one.0, sum.1 + one.1)).map(|(sum, weight)| sum / weight)
}

/// The fuller members discharge faster and charge more slowly, so that the SoCs converge.
pub fn soc_weights(capacities: &[Option<f64>], socs: &[Option<f64>], discharging: bool) -> Vec<f64> {
    let weights = capacity_weights(capacities);
    let mean = weighted_mean(socs.iter().copied(), &weights);
    let lead =
        |soc: Option<f64>| soc.zip(mean).map_or(0.0, |(soc, mean)| if discharging { soc - mean } else { mean - soc });
    weights.iter().zip(socs).map(|(weight, soc)| weight * (1.0 + lead(*soc) / SOC_SPAN_PCT).max(LEAST_WEIGHT)).collect()
}

/// Shares with the sign of `total`, each a whole number of steps within its room. Their sum is never beyond `total`.
pub fn split(total: f64, rooms: &[Room]) -> Vec<f64> {
    // Those that fill up first pass on what they cannot take.
    let mut order: Vec<usize> = (0..rooms.len()).collect();
    order.sort_by(|a, b| (rooms[*a].most / rooms[*a].weight).total_cmp(&(rooms[*b].most / rooms[*b].weight)));
    let whole_steps = |size: f64, room: &Room| (size.min(room.most).max(0.0) / room.step + 1e-9).floor() * room.step;
    let (mut shares, mut left) = (vec![0.0; rooms.len()], total.abs());
    for (place, index) in order.iter().enumerate() {
        let weight: f64 = order[place..].iter().map(|index| rooms[*index].weight).sum();
        shares[*index] = whole_steps(left * rooms[*index].weight / weight, &rooms[*index]);
        left -= shares[*index];
    }
    // What rounding has left over goes to whoever has a step small enough.
    for (share, room) in shares.iter_mut().zip(rooms) {
        let raised = whole_steps(*share + left, room).max(*share);
        left -= raised - *share;
        *share = raised.copysign(total) + 0.0;
    }
    shares
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn rooms() -> impl Strategy<Value = Vec<Room>> {
        let room = (prop_oneof![Just(0.0), 0.0..2e5], prop_oneof![Just(1.0), Just(6.103515625), Just(100.0)], 0.1..3e5);
        prop::collection::vec(room.prop_map(|(most, step, weight)| Room { most, step, weight }), 1..17)
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn shares_keep_the_sign_and_their_room_and_add_up(total in -1e6..1e6_f64, rooms in rooms()) {
            let shares = split(total, &rooms);
            for (share, room) in shares.iter().zip(&rooms) {
                prop_assert!(share * total >= 0.0 && share.abs() <= room.most + 1e-6);
                prop_assert!((share / room.step - (share / room.step).round()).abs() < 1e-6);
            }
            let possible = total.abs().min(rooms.iter().map(|room| (room.most / room.step).floor() * room.step).sum());
            let sum = shares.iter().sum::<f64>().abs();
            prop_assert!(sum <= total.abs() + 1e-6 && sum > possible - 100.0, "{sum} of {possible}");
        }

        #[test]
        fn the_socs_converge(
            members in prop::collection::vec((1e4..3e5_f64, 30.0..70.0_f64), 2..6),
            discharging in any::<bool>(),
        ) {
            let (capacities, socs): (Vec<_>, Vec<_>) = members.iter().map(|(wh, pct)| (Some(*wh), Some(*pct))).unzip();
            let rooms: Vec<Room> = soc_weights(&capacities, &socs, discharging)
                .into_iter()
                .map(|weight| Room { most: f64::INFINITY, step: 1e-3, weight })
                .collect();
            let shares = split(if discharging { 1e4 } else { -1e4 }, &rooms);
            let falls: Vec<f64> = shares.iter().zip(&members).map(|(watts, (wh, _))| watts / wh).collect();
            for (one, other) in (0..members.len()).flat_map(|one| (0..members.len()).map(move |other| (one, other))) {
                prop_assert!(members[one].1 <= members[other].1 || falls[one] >= falls[other] - 1e-6);
            }
        }
    }

    #[test]
    fn equal_members_take_equal_shares_and_a_full_one_passes_the_rest_on() {
        let room = |most| Room { most, step: 100.0, weight: 1.0 };
        assert_eq!(split(-90e3, &[room(1e5), room(1e5), room(1e5)]), [-30e3, -30e3, -30e3]);
        assert_eq!(split(90e3, &[room(1e5), room(1e4), room(0.0)]), [80e3, 10e3, 0.0]);
    }
}
