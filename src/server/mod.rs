//! The gateway as a Modbus server. `share` passes a device's registers on over TCP, and `serve` answers on a serial
//! port as a device of another make.

mod cache;
mod pdu;
mod reads;
mod serial;
mod shared;
mod tcp;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use tokio::task::JoinHandle;

use self::reads::Reads;
use self::serial::ServedUnit;
pub use self::shared::Shared;
use crate::config::{DeviceSettings, ListenSettings, SerialSettings};
use crate::link::{Connector, Link, Requester};
use crate::model::report::{Observer, Report};

/// The ports that are in use. Each stays open for as long as a device that is served on it runs.
#[derive(Default)]
pub struct Servers {
    listeners: HashMap<ListenSettings, Weak<Server<Reads>>>,
    serial_ports: HashMap<SerialSettings, Weak<Server<ServedUnit>>>,
}

impl Servers {
    /// Prepares a device for its link. Without `share` in its settings, that changes nothing.
    pub fn share<R: Requester>(&mut self, device: R, link: &Link<Shared<R>>) -> Shared<R> {
        let settings = device.settings();
        let membership = settings.share.as_ref().map(|share| {
            let reads = Reads::new(Arc::clone(settings), share.max_age, link.waker());
            let unit_ids = share.unit_ids(settings);
            join(&mut self.listeners, &share.listener, reads, &unit_ids, |units| {
                tcp::listen(share.listener.clone(), units)
            })
        });
        Shared::new(device, membership)
    }

    /// The observer through which a device with `serve` is served.
    pub fn serve(&mut self, device: &DeviceSettings, connector: &Arc<dyn Connector>) -> Option<Box<dyn Observer>> {
        let serve = device.serve.as_ref()?;
        let unit = ServedUnit::new(serve.vendor.register_image()?);
        let run = |units| serial::answer_on(serve.serial.clone(), Arc::clone(connector), units);
        Some(Box::new(join(&mut self.serial_ports, &serve.serial, unit, &[serve.unit_id], run)))
    }
}

/// The devices behind one port, by unit id.
struct Units<T>(Mutex<HashMap<u8, Weak<Mutex<T>>>>);

impl<T> Units<T> {
    fn get(&self, unit_id: u8) -> Option<Arc<Mutex<T>>> {
        locked(&self.0).get(&unit_id)?.upgrade()
    }

    /// The device, if there is exactly one.
    fn only(&self) -> Option<Arc<Mutex<T>>> {
        let units = locked(&self.0);
        let mut devices = units.values().filter_map(Weak::upgrade);
        let first = devices.next()?;
        devices.all(|other| Arc::ptr_eq(&first, &other)).then_some(first)
    }
}

struct Server<T> {
    units: Arc<Units<T>>,
    task: JoinHandle<()>,
}

impl<T> Drop for Server<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// A device's place on a server. Dropping it takes the device off, and closes the port if it was the last.
struct Membership<T> {
    device: Arc<Mutex<T>>,
    _server: Arc<Server<T>>,
}

impl<T: Observer> Observer for Membership<T> {
    fn observe(&mut self, report: &Report<'_>) {
        locked(&self.device).observe(report);
    }
}

/// Starts the port's server with `run`, unless it is running.
fn join<K: Clone + Eq + Hash, T, F: Future<Output = ()> + Send + 'static>(
    servers: &mut HashMap<K, Weak<Server<T>>>,
    port: &K,
    device: T,
    unit_ids: &[u8],
    run: impl FnOnce(Arc<Units<T>>) -> F,
) -> Membership<T> {
    servers.retain(|_, server| server.strong_count() > 0);
    let server = servers.get(port).and_then(Weak::upgrade).unwrap_or_else(|| {
        let units = Arc::new(Units(Mutex::default()));
        Arc::new(Server { task: tokio::spawn(run(Arc::clone(&units))), units })
    });
    servers.insert(port.clone(), Arc::downgrade(&server));
    let device = Arc::new(Mutex::new(device));
    locked(&server.units.0).extend(unit_ids.iter().map(|unit_id| (*unit_id, Arc::downgrade(&device))));
    Membership { device, _server: server }
}

/// No lock in this module is held across an `await`.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
