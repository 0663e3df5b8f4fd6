//! The embedded broker with a client that sees all under the prefix.

use bessgate_sim::Broker;

use super::{Client, Gateway, config};

pub struct Site {
    pub client: Client,
    pub broker: Broker,
}

impl Site {
    pub fn new() -> Self {
        Self::on_port(0)
    }

    pub fn on_port(port: u16) -> Self {
        let broker = Broker::start(port).unwrap();
        Self { client: Client::connect(broker.port()), broker }
    }

    pub fn config(&self, devices: &[String]) -> String {
        config(self.broker.port(), "", devices)
    }

    pub fn run(&self, devices: &[String]) -> Gateway {
        Gateway::start(&self.config(devices))
    }
}

impl Default for Site {
    fn default() -> Self {
        Self::new()
    }
}
