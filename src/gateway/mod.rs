//! All devices of a site: starts them on their links, routes commands to them, and retires them.

pub mod device;
mod pool;
mod pools;
mod routing;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};
use tracing::{error, warn};

use self::pool::Pool;
use crate::config::{DeviceSettings, Endpoint, PoolSettings, Settings};
use crate::control::EndReason;
use crate::gateway::device::{
    Device, Health, Input, News, PendingRelease, RETIREMENT_LIMIT, Reporter, Retirement, Stopped, WallClock,
};
use crate::link::{Connector, Link, Requester};
use crate::model::report::Observer;
pub use crate::mqtt::Listener;
use crate::mqtt::{Inbound, Outbox};
use crate::server::{Servers, Shared};
use crate::store::Store;

/// Devices start in waves across a second, and keep their phase. Those of a wave share their wake-ups and their write
/// to the broker, and no wave is large enough to hold up a keepalive.
const WAVE_SIZE: u32 = 128;
const WAVE_INTERVAL: Duration = Duration::from_millis(62);
const WAVES: u32 = 16;
/// Ends the name of a device that has left the config, and stays only until its release has got through.
const FORMER: &str = " (before the reload)";

/// What the gateway is connected to.
pub struct Surroundings {
    pub connector: Arc<dyn Connector>,
    pub clock: WallClock,
    pub outbox: Outbox,
    pub store: Option<Arc<Store>>,
    pub listeners: Vec<Box<dyn Listener>>,
}

enum Order {
    Run(Vec<Arc<DeviceSettings>>, Vec<Arc<PoolSettings>>, oneshot::Sender<()>),
    Stop(oneshot::Sender<Vec<Arc<str>>>),
    Ping(oneshot::Sender<Vec<oneshot::Receiver<Health>>>),
}

/// Dropping it ends every task at once, as a crash would.
pub struct Gateway {
    orders: mpsc::UnboundedSender<Order>,
}

impl Gateway {
    pub fn spawn(surroundings: Surroundings, inbound: mpsc::Receiver<Inbound>) -> Self {
        let (orders, received) = mpsc::unbounded_channel();
        let (stop_report, stop_reports) = mpsc::unbounded_channel();
        let (news, member_news) = mpsc::unbounded_channel();
        let site = Site {
            surroundings,
            stop_report,
            news,
            wanted: Vec::new(),
            wanted_pools: Vec::new(),
            pools: Vec::new(),
            last_pool_command: 0,
            members: BTreeMap::new(),
            links: HashMap::new(),
            servers: Servers::default(),
            last_seqs: HashMap::new(),
            quiet_until: Instant::now(),
            pending_releases: Vec::new(),
            reconciled: Vec::new(),
            stopped: None,
        };
        tokio::spawn(site.run(received, stop_reports, member_news, inbound));
        Self { orders }
    }

    /// Runs the devices and pools of these settings. Unchanged ones keep their connection and their lease; the others are released
    /// before another takes their place. The future tells when that is done, and may be dropped.
    pub fn run(&self, settings: &Settings) -> impl Future<Output = ()> + use<> {
        let (done, reconciled) = oneshot::channel();
        let _ = self.orders.send(Order::Run(settings.devices.clone(), settings.pools.clone(), done));
        async { reconciled.await.unwrap_or_default() }
    }

    /// Releases every lease. Returns the devices whose release did not get through in time.
    pub async fn stop(&self) -> Vec<Arc<str>> {
        let (done, stopped) = oneshot::channel();
        let _ = self.orders.send(Order::Stop(done));
        stopped.await.unwrap_or_default()
    }

    /// Asks every link's task, so it also shows that they all make progress. `None` if one has ended.
    pub async fn health(&self) -> Option<Health> {
        let (ping, pongs) = oneshot::channel();
        self.orders.send(Order::Ping(ping)).ok()?;
        let mut parts = Vec::new();
        for pong in pongs.await.ok()? {
            parts.push(pong.await.ok()?);
        }
        Some(parts.into_iter().sum())
    }
}

struct Member {
    settings: Arc<DeviceSettings>,
    retiring: bool,
}

struct Site {
    surroundings: Surroundings,
    stop_report: mpsc::UnboundedSender<Stopped>,
    /// From the members of pools.
    news: mpsc::UnboundedSender<(Arc<str>, News)>,
    wanted: Vec<Arc<DeviceSettings>>,
    wanted_pools: Vec<Arc<PoolSettings>>,
    pools: Vec<Pool>,
    last_pool_command: u64,
    members: BTreeMap<Arc<str>, Member>,
    links: HashMap<Endpoint, Link<Shared<Device>>>,
    servers: Servers,
    last_seqs: HashMap<Arc<str>, u64>,
    /// A new device may be one that has just retired, and is owed its gap.
    quiet_until: Instant,
    /// Of devices that have retired, until another device carries each on.
    pending_releases: Vec<(Arc<DeviceSettings>, PendingRelease)>,
    reconciled: Vec<oneshot::Sender<()>>,
    stopped: Option<oneshot::Sender<Vec<Arc<str>>>>,
}

impl Site {
    async fn run(
        mut self,
        mut orders: mpsc::UnboundedReceiver<Order>,
        mut stop_reports: mpsc::UnboundedReceiver<Stopped>,
        mut member_news: mpsc::UnboundedReceiver<(Arc<str>, News)>,
        mut inbound: mpsc::Receiver<Inbound>,
    ) {
        loop {
            let pool_deadline = self.pool_deadline();
            tokio::select! {
                biased;
                order = orders.recv() => match order {
                    Some(order) => self.obey(order).await,
                    None => return,
                },
                Some(stop_report) = stop_reports.recv() => self.part_with(stop_report).await,
                Some((member, news)) = member_news.recv() => self.hear(&member, news),
                Some(inbound) = inbound.recv() => self.route(inbound).await,
                Some(()) = OptionFuture::from(pool_deadline.map(sleep_until)) => {}
            }
            // A pool decides on all that its members have said, and not on half of it.
            if member_news.is_empty() {
                self.settle_pools().await;
            }
        }
    }

    async fn obey(&mut self, order: Order) {
        match order {
            Order::Run(devices, pools, done) => {
                (self.wanted, self.wanted_pools) = (devices, pools);
                self.reconciled.push(done);
                self.retire_unwanted(EndReason::Reconfigured).await;
            }
            Order::Stop(done) => {
                self.wanted.clear();
                self.wanted_pools.clear();
                self.stopped = Some(done);
                self.retire_unwanted(EndReason::Shutdown).await;
            }
            Order::Ping(answer) => {
                let mut pongs = Vec::with_capacity(self.links.len());
                for link in self.links.values() {
                    pongs.push(link.ping().await);
                }
                let _ = answer.send(pongs);
            }
        }
    }

    async fn retire_unwanted(&mut self, reason: EndReason) {
        self.retire_unwanted_pools(reason).await;
        let wanted: HashMap<&str, &Arc<DeviceSettings>> =
            self.wanted.iter().map(|device| (&*device.name, device)).collect();
        for (name, member) in &mut self.members {
            let successor = wanted.get(&**name);
            if member.retiring {
                continue;
            }
            // Looking at a device's frames must not end the lease that they are about.
            if let Some(&successor) = successor
                && **successor == (DeviceSettings { log_frames: successor.log_frames, ..(*member.settings).clone() })
                && let Some(link) = self.links.get(&successor.endpoint)
            {
                member.settings = Arc::clone(successor);
                link.tell(Arc::clone(name), Input::Reloaded(Arc::clone(successor))).await;
                continue;
            }
            member.retiring = true;
            let removed = successor.is_none() && reason != EndReason::Shutdown;
            if let Some(link) = self.links.get(&member.settings.endpoint) {
                // A release that has waited through an earlier reload does not hold up this one.
                let waits = reason == EndReason::Shutdown || !name.ends_with(FORMER);
                let deadline = Some(Instant::now() + if waits { RETIREMENT_LIMIT } else { Duration::ZERO });
                let retirement = Retirement { reason, removed, deadline, done: self.stop_report.clone() };
                link.tell(Arc::clone(name), Input::Retire(retirement)).await;
            }
        }
        self.complete_if_all_retired().await;
    }

    async fn part_with(&mut self, stop_report: Stopped) {
        self.last_seqs.insert(Arc::clone(&stop_report.name), stop_report.last_seq);
        if let Some(member) = self.members.remove(&stop_report.name) {
            let pending = stop_report.pending_release.map(|release| (Arc::clone(&member.settings), release));
            self.pending_releases.extend(pending);
            let gap = member.settings.pacing.longest_gap();
            // Its last request may still be waiting for a reply.
            self.quiet_until = self.quiet_until.max(Instant::now() + gap + member.settings.timeout);
            // At the same address it need not wait for the others, and its keepalive may be due.
            let place = |device: &DeviceSettings| (device.name.clone(), device.endpoint.clone(), device.unit_id);
            let successor = self.wanted.iter().find(|wanted| wanted.name == stop_report.name);
            if let Some(successor) = successor.filter(|successor| place(successor) == place(&member.settings)).cloned()
            {
                self.start(successor, self.quiet_until).await;
            }
        }
        self.complete_if_all_retired().await;
    }

    async fn complete_if_all_retired(&mut self) {
        if self.members.values().any(|member| member.retiring) {
            return;
        }
        let in_use = self.wanted.iter().chain(self.members.values().map(|member| &member.settings));
        let in_use: HashSet<&Endpoint> = in_use.map(|device| &device.endpoint).collect();
        self.links.retain(|endpoint, _| in_use.contains(endpoint));
        let is_new = |settings: &&Arc<DeviceSettings>| !self.members.contains_key(&settings.name);
        let new: Vec<_> = self.wanted.iter().filter(is_new).cloned().collect();
        let first_wave = Instant::now().max(self.quiet_until);
        for (index, settings) in (0..).zip(new) {
            self.start(settings, first_wave + WAVE_INTERVAL * (index / WAVE_SIZE % WAVES)).await;
        }
        self.start_pools().await;
        self.last_seqs.clear();
        let pending = std::mem::take(&mut self.pending_releases);
        if let Some(stopped) = self.stopped.take() {
            for DeviceSettings { name, endpoint, .. } in pending.iter().map(|(settings, _)| &**settings) {
                error!(
                    device = &**name,
                    "NOT RELEASED: no confirmation from {endpoint}; it may still be working, until its own watchdog stops it"
                );
            }
            let _ = stopped.send(pending.iter().map(|(settings, _)| Arc::clone(&settings.name)).collect());
        } else {
            for (settings, release) in pending {
                self.start_for_release(&settings, release, first_wave).await;
            }
        }
        for done in self.reconciled.drain(..) {
            let _ = done.send(());
        }
    }

    fn reporter_for(&mut self, settings: &Arc<DeviceSettings>) -> Reporter {
        let Surroundings { connector, clock, outbox, listeners, .. } = &mut self.surroundings;
        let mut observers: Vec<Box<dyn Observer>> = vec![Box::new(outbox.configured_device(settings))];
        observers.extend(listeners.iter_mut().map(|listener| listener.observer_for(settings)));
        observers.extend(self.servers.serve(settings, connector));
        let last_seq = self.last_seqs.get(&settings.name).copied().unwrap_or(0);
        Reporter::new(settings, observers, Arc::clone(clock)).continuing_from(last_seq)
    }

    /// Returns whether the device is running, and so will get the input.
    async fn tell(&mut self, device: &str, input: Input) -> bool {
        let member = self.members.get(device).filter(|member| !member.retiring);
        let Some((member, link)) = member.and_then(|it| Some((it, self.links.get(&it.settings.endpoint)?))) else {
            return false;
        };
        link.tell(Arc::clone(&member.settings.name), input).await;
        true
    }

    async fn start(&mut self, settings: Arc<DeviceSettings>, at: Instant) {
        let energy_meter = self.surroundings.store.as_ref().map(|store| store.energy_meter(&settings.name));
        let reporter = self.reporter_for(&settings).with_energy_meter(energy_meter);
        let is_same_machine = |(earlier, _): &(Arc<DeviceSettings>, _)| {
            is_same_address(&earlier.endpoint, &settings.endpoint)
                && (earlier.unit_id, &earlier.profile.name) == (settings.unit_id, &settings.profile.name)
        };
        let pending = self.pending_releases.extract_if(.., |pending| is_same_machine(pending)).next();
        self.add(Device::new(settings, reporter, pending.map(|(_, release)| release), at), at).await;
    }

    /// For a release whose machine is no longer in the config. The device publishes nothing, and leaves once it is done.
    async fn start_for_release(&mut self, earlier: &DeviceSettings, release: PendingRelease, at: Instant) {
        let DeviceSettings { name, endpoint, unit_id, .. } = earlier;
        let name = if name.ends_with(FORMER) {
            Arc::clone(name)
        } else {
            format!("{name}, unit {unit_id} at {endpoint}{FORMER}").into()
        };
        warn!(device = &*name, "its release is still pending; the gateway goes on trying");
        // A serial port can be open only once, so it has the settings of the devices that still use it.
        let mut endpoints = self.wanted.iter().map(|device| &device.endpoint);
        let endpoint = endpoints.find(|other| is_same_address(other, endpoint)).unwrap_or(endpoint).clone();
        let settings = Arc::new(DeviceSettings { name, endpoint, control: None, share: None, ..earlier.clone() });
        let Surroundings { listeners, clock, .. } = &mut self.surroundings;
        let observers = listeners.iter_mut().filter_map(|listener| listener.observer_for_former(&settings.name));
        let reporter = Reporter::new(&settings, observers.collect(), Arc::clone(clock));
        let mut device = Device::new(settings, reporter, Some(release), at);
        let done = self.stop_report.clone();
        let retirement = Retirement { reason: EndReason::Reconfigured, removed: true, deadline: None, done };
        device.take(Input::Retire(retirement), Instant::now());
        self.add(device, at).await;
    }

    async fn add(&mut self, device: Device, at: Instant) {
        let settings = Arc::clone(device.settings());
        let link = (self.links.entry(settings.endpoint.clone()))
            .or_insert_with(|| Link::spawn(settings.endpoint.clone(), Arc::clone(&self.surroundings.connector)));
        link.add(self.servers.share(device, link), at).await;
        self.members.insert(Arc::clone(&settings.name), Member { settings, retiring: false });
    }
}

/// Whatever the baud rate or the framing.
fn is_same_address(one: &Endpoint, other: &Endpoint) -> bool {
    one.to_string() == other.to_string()
}
