use super::*;

/// Feeds a new meter with pairs of minute and power.
fn feed(store: &Store, readings: &[(u64, Option<f64>)]) {
    let (mut meter, start) = (store.energy_meter("eaton"), Instant::now());
    for (minute, power_w) in readings {
        measure(&mut meter, start + Duration::from_secs(minute * 60), *power_w);
    }
}

fn published(store: &Store) -> [Option<f64>; 2] {
    measure(&mut store.energy_meter("eaton"), Instant::now(), None)
}

/// The counters as the next run publishes them.
async fn integrate(readings: &[(u64, Option<f64>)]) -> [Option<f64>; 2] {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(directory.path(), MIB).unwrap();
    feed(&store, readings);
    store.close().await;
    published(&Store::open(directory.path(), MIB).unwrap())
}

/// Without the thread, so that the test alone decides when it saves.
fn energy_after_an_hour_at(
    directory: &Path,
    power_w: f64,
) -> (Arc<EnergyStore>, impl FnMut() -> [Option<f64>; 2] + use<>) {
    let energy = Arc::new(EnergyStore::new(directory));
    energy.load();
    let (mut meter, start) = (energy.meter("eaton"), Instant::now());
    measure(&mut meter, start, Some(power_w));
    measure(&mut meter, start + Duration::from_secs(3600), Some(power_w));
    (energy, move || measure(&mut meter, start, None))
}

#[tokio::test]
async fn positive_power_is_discharge_and_a_change_of_sign_counts_both_ways() {
    assert_eq!(integrate(&[(0, Some(2000.0)), (30, Some(4000.0))]).await, [Some(0.0), Some(1500.0)]);
    // Zero is passed after 45 minutes: triangles of 3 kW by 0.75 h and of 1 kW by 0.25 h.
    assert_eq!(integrate(&[(0, Some(-3000.0)), (60, Some(1000.0))]).await, [Some(1125.0), Some(125.0)]);
}

#[tokio::test]
async fn nothing_is_counted_across_a_gap_or_a_null() {
    let kw = Some(1000.0);
    let readings = [(0, kw), (61, kw), (62, None), (63, kw), (64, Some(f64::NAN)), (65, kw), (95, kw)];
    assert_eq!(integrate(&readings).await, [Some(0.0), Some(500.0)]);
}

#[test]
fn only_what_is_on_disk_is_published_so_a_crash_lowers_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let (energy, mut counters) = energy_after_an_hour_at(directory.path(), 1000.0);
    assert_eq!(counters(), [Some(0.0), Some(0.0)]);
    energy.save();
    assert_eq!(counters(), [Some(0.0), Some(1000.0)]);

    let (energy, mut counters) = energy_after_an_hour_at(directory.path(), 500.0);
    assert_eq!(counters(), [Some(0.0), Some(1000.0)]);
    energy.save();
    assert_eq!(counters(), [Some(0.0), Some(1500.0)]);

    fs::remove_file(directory.path().join("energy.db")).unwrap();
    energy.save();
    assert!(!directory.path().join("energy.db").exists(), "nothing has changed, so nothing is written");
}

#[test]
fn counters_are_null_while_they_cannot_be_saved_and_lose_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let obstacle = directory.path().join("energy.db.new");
    fs::create_dir(&obstacle).unwrap();
    let (energy, mut counters) = energy_after_an_hour_at(directory.path(), -1000.0);
    energy.save();
    assert_eq!(counters(), [None, None]);
    fs::remove_dir(obstacle).unwrap();
    energy.save();
    assert_eq!(counters(), [Some(1000.0), Some(0.0)]);
}

#[test]
fn a_damaged_file_gives_null_and_is_not_overwritten() {
    let damages: [fn(&Path); 3] = [
        |path| fs::write(path, "").unwrap(),
        |path| fs::write(path, [0x55; 8192]).unwrap(),
        |path| execute(path, "UPDATE counters SET discharged_wh = 488"),
    ];
    for damage in damages {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("energy.db");
        energy_after_an_hour_at(directory.path(), 1000.0).0.save();
        damage(&path);
        let damaged = fs::read(&path).unwrap();
        let (energy, mut counters) = energy_after_an_hour_at(directory.path(), 1000.0);
        energy.save();
        assert_eq!(counters(), [None, None]);
        assert_eq!(fs::read(&path).unwrap(), damaged);
    }
}

/// One run, in which each machine in turn is read for an hour. Returns the discharged energy of each, once saved.
fn run_with(directory: &Path, machines: &[(Option<&str>, f64)]) -> Vec<Option<f64>> {
    let energy = Arc::new(EnergyStore::new(directory));
    energy.load();
    let (mut meter, mut now) = (energy.meter("eaton"), Instant::now());
    let mut read = |&(serial, power_w): &(Option<&str>, f64)| {
        serial.into_iter().for_each(|serial| meter.set_serial_number(serial));
        for _ in 0..2 {
            now += Duration::from_secs(3600);
            measure(&mut meter, now, Some(power_w));
        }
        energy.save();
        measure(&mut meter, now, Some(power_w))[1]
    };
    machines.iter().map(&mut read).collect()
}

#[test]
fn two_machines_under_one_name_are_never_mixed_even_across_restarts() {
    let directory = tempfile::tempdir().unwrap();
    let run = |machines| run_with(directory.path(), machines);
    assert_eq!(run(&[(None, 1000.0)]), [Some(1000.0)]);
    assert_eq!(run(&[(Some("A"), 0.0)]), [Some(1000.0)], "the first serial number takes over what is there");
    assert_eq!(run(&[(Some("B"), 30.0), (Some("A"), 200.0), (Some("B"), 4.0)]), [30.0, 1200.0, 34.0].map(Some));
    assert_eq!(run(&[(None, 5000.0)]), [None], "it could be either");
    assert_eq!(run(&[(Some("B"), 0.0), (Some("A"), 0.0)]), [Some(34.0), Some(1200.0)]);
}
