//! Offsets are those of the model definitions, counted from each model's id.

use bessgate_sim::sunspec::{Product, Setup, Timer};
use bessgate_sim::{Kind, Options, Port, Rule, Simulator, Write};

use crate::client::{Client, broken, negative, pass};

fn serve(sunspec: Setup) -> (Simulator, Client) {
    let simulator = Simulator::with_options(Options { sunspec, ..Options::new(Kind::SunSpec) });
    let client = Client::tcp(&simulator, Port::Single, 0);
    (simulator, client)
}

/// Each model's id, length and address.
async fn walk(client: &mut Client, base: u16) -> Vec<(u16, u16, u16)> {
    assert_eq!(client.read(3, base, 2).await, Ok(vec![0x5375, 0x6E53]));
    let (mut models, mut address) = (Vec::new(), base + 2);
    while let Ok(&[id @ ..=0xFFFE, length]) = client.read(3, address, 2).await.as_deref() {
        models.push((id, length, address));
        address += 2 + length;
    }
    models
}

async fn find(client: &mut Client, id: u16) -> u16 {
    walk(client, 40_000).await.into_iter().find(|model| model.0 == id).unwrap().2
}

#[tokio::test(start_paused = true)]
async fn the_models_have_the_lengths_of_the_standard() {
    let storage = [(1, 66), (701, 153), (702, 50), (64_950, 9), (704, 65), (713, 7), (714, 43), (802, 62)];
    let hybrid = [(1, 65), (103, 50), (120, 26), (160, 88), (124, 24)];
    for (product, base, expected) in [(Product::Storage, 0, &storage[..]), (Product::Hybrid, 50_000, &hybrid)] {
        let (simulator, mut client) = serve(Setup { product, base, ..Setup::default() });
        assert_eq!(client.read(3, 40_000, 2).await, Err(2));
        let found: Vec<_> = walk(&mut client, base).await.into_iter().map(|(id, length, _)| (id, length)).collect();
        assert_eq!(found, expected);
        assert_eq!(broken(&simulator), []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_scale_factor_follows_the_size_of_its_values() {
    let (simulator, mut client) = serve(Setup::default());
    let ac = find(&mut client, 701).await;
    for (power_w, counts, exponent) in [(-1234.5, negative(12_345), negative(1)), (9000.0, 9000, 0)] {
        simulator.set_own_power(power_w);
        let words = client.read(3, ac, 123).await.unwrap();
        assert_eq!((words[10], words[116]), (counts, exponent));
        assert_eq!((words[35], words[121]), (0x8000, 0x8000), "TmpAmb and TotVarh_SF are not implemented");
    }
}

#[tokio::test(start_paused = true)]
async fn the_reversion_values_apply_when_the_timer_expires() {
    let (simulator, mut client) = serve(Setup::default());
    let controls = find(&mut client, 704).await;
    client.set_all(controls + 31, &[0, 30]).await;
    client.set_all(controls + 22, &[1, 1, 0xFFFF, negative(400)]).await;
    pass(29_000).await;
    assert_eq!((simulator.power_w(), client.read(3, controls + 33, 2).await), (-4000.0, Ok(vec![0, 1])));
    pass(1000).await;
    assert_eq!((simulator.power_w(), simulator.under_remote_control()), (2000.0, true));

    client.set(controls + 30, 0).await;
    pass(30_000).await;
    assert_eq!((simulator.power_w(), simulator.under_remote_control(), simulator.watchdog_trips()), (0.0, false, 2));

    assert_eq!(client.try_write(Write::register(controls + 25, 1)).await, Err(2));
    assert_eq!(client.try_write(Write::register(controls + 28, 1001)).await, Err(3));
    assert_eq!(client.try_write(Write::register(controls + 35, 1)).await, Err(2));
    assert_eq!(broken(&simulator), [Rule::SplitValue, Rule::OutOfRange, Rule::UndefinedAddress]);
}

#[tokio::test(start_paused = true)]
async fn a_faulty_timer_leaves_the_setpoint_in_force() {
    for timer in [Timer::NeedsEnable, Timer::NeverRuns, Timer::IgnoresWrites] {
        let (simulator, mut client) = serve(Setup { timer, ..Setup::default() });
        let controls = find(&mut client, 704).await;
        client.set_all(controls + 28, &[500, 0, 0, 0, 30]).await;
        client.set(controls + 22, 1).await;
        pass(60_000).await;
        assert_eq!(simulator.power_w(), 5000.0, "{timer:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_rates_of_model_124_limit_what_the_device_does_by_itself() {
    let (simulator, mut client) = serve(Setup { product: Product::Hybrid, ..Setup::default() });
    let storage = find(&mut client, 124).await;
    simulator.set_own_power(3000.0);
    simulator.set_pv_power(1500.0);
    client.set(storage + 15, 20).await;
    client.set(storage + 12, 1000).await;
    client.set(storage + 5, 3).await;
    assert_eq!(simulator.power_w(), 1000.0);

    client.set(storage + 13, negative(2000)).await;
    assert_eq!(client.word(3, storage + 13).await, 10_000, "no power lies between these limits");

    client.set_all(storage + 12, &[negative(5000), 5000]).await;
    assert_eq!(simulator.power_w(), -1500.0);
    client.set(storage + 17, 1).await;
    assert_eq!(simulator.power_w(), -5000.0);
    pass(20_000).await;
    assert_eq!((simulator.power_w(), client.word(3, storage + 5).await), (3000.0, 0));
}
