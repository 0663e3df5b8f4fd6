//! One task for each TCP endpoint or serial bus. Every request passes through it, so all pacing is here.
//!
//! No request waits in a queue. Whenever the wire is free, the link asks its devices what they want now, so a
//! keepalive or a setpoint that has lost its lease in the meantime is never sent.

mod backoff;
mod codec;
mod connect;
mod connection;
mod framing_check;
mod mbap;
mod other_clients;
mod pacer;
mod pdu;
mod prober;
mod repeats;
mod requester;
mod resync;
mod rtu;
mod shares;
#[cfg(test)]
mod tests;
mod timer;
mod turns;
mod unit;
mod wire;

use std::pin::pin;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::Instant;

pub use self::connect::{Connector, PORT_IN_USE, Stream, SystemConnector};
pub use self::framing_check::check_other_framing;
pub use self::other_clients::is_connected_to;
pub use self::prober::Prober;
pub use self::requester::Requester;
pub use self::rtu::frame as rtu_frame;
use self::timer::{EXACT_BELOW, Timer};
use self::turns::Turns;
use self::wire::Wire;
use crate::config::Endpoint;

const INBOX_SIZE: usize = 16;

enum Message<R: Requester> {
    Add(Box<R>, Instant),
    /// For the device of this name, or for all.
    Input(Option<Arc<str>>, R::Input),
    Ping(oneshot::Sender<R::Health>),
}

/// In a box, since each link's channel keeps room for 32. `None` only wakes the link.
type Mail<R> = Option<Box<Message<R>>>;

/// Makes a link ask its devices again what they want.
pub struct Waker(Box<dyn Fn() + Send>);

impl Waker {
    pub fn wake(&self) {
        self.0();
    }
}

/// Dropping it ends the task at once, releasing nothing.
pub struct Link<R: Requester> {
    inbox: mpsc::Sender<Mail<R>>,
    task: JoinHandle<()>,
}

impl<R: Requester> Link<R> {
    pub fn spawn(endpoint: Endpoint, connector: Arc<dyn Connector>) -> Self {
        let (inbox, messages) = mpsc::channel(INBOX_SIZE);
        Self { inbox, task: tokio::spawn(run(endpoint, connector, messages)) }
    }

    /// Nothing is sent to the device before `start`.
    pub async fn add(&self, device: R, start: Instant) {
        self.send(Message::Add(Box::new(device), start)).await;
    }

    pub async fn tell(&self, device: Arc<str>, input: R::Input) {
        self.send(Message::Input(Some(device), input)).await;
    }

    pub async fn tell_all(&self, input: R::Input) {
        self.send(Message::Input(None, input)).await;
    }

    pub fn waker(&self) -> Waker {
        let inbox = self.inbox.clone();
        // A full inbox wakes the link anyway.
        Waker(Box::new(move || drop(inbox.try_send(None))))
    }

    /// The answer shows that the task still runs its loop.
    pub async fn ping(&self) -> oneshot::Receiver<R::Health> {
        let (pong, answer) = oneshot::channel();
        self.send(Message::Ping(pong)).await;
        answer
    }

    /// The task reads its inbox even in the middle of an exchange, so this never waits for a device.
    async fn send(&self, message: Message<R>) {
        let _ = self.inbox.send(Some(Box::new(message))).await;
    }
}

impl<R: Requester> Drop for Link<R> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run<R: Requester>(endpoint: Endpoint, connector: Arc<dyn Connector>, mut inbox: mpsc::Receiver<Mail<R>>) {
    let mut wire = Wire::new(endpoint, connector);
    let mut turns = Turns::<R>::new(wire.is_rtu(), Instant::now());
    let mut timer = Timer::new();
    loop {
        turns.remove_finished();
        if turns.devices().next().is_none() {
            wire.close_all();
        }
        let began = Instant::now();
        // A lease that has run out must end before anything is sent in its name.
        turns.devices().for_each(|device| device.advance(began));
        let turn = match turns.next(&wire, began) {
            Ok(turn) => turn,
            Err(ready_at) => {
                if wire.is_real() && turns.devices().any(|device| device.settings().poll_interval < EXACT_BELOW) {
                    timer.make_exact();
                }
                handle_next_event(&mut turns, &mut inbox, &mut timer, ready_at).await;
                continue;
            }
        };
        let (device, timeout) = turns.begin(&turn, began);
        let settings = Arc::clone(device.settings());
        // Keeps the timer set for the next poll. Setting it afterwards would cost tokio a system call and a wake-up.
        let next_poll = turn.due().checked_add(settings.poll_interval);
        let attempt = {
            let mut attempt = pin!(wire.attempt(&settings, &turn.request, timeout));
            loop {
                let until = next_poll.filter(|next| *next > Instant::now());
                tokio::select! {
                    biased;
                    attempt = &mut attempt => break attempt,
                    () = handle_next_event(&mut turns, &mut inbox, &mut timer, until) => {}
                }
            }
        };
        if let Some(hint) = wire.take_hint(&settings)
            && let Some(device) = turns.devices().find(|device| device.settings().name == settings.name)
        {
            device.hint(hint);
        }
        turns.end(&turn, attempt, &mut wire, began, Instant::now());
        // Failures that need no I/O must not keep the thread from its other tasks.
        tokio::task::consume_budget().await;
    }
}

/// Waits for one message, a device's deadline or `until`, and passes on what happened.
async fn handle_next_event<R: Requester>(
    turns: &mut Turns<R>,
    inbox: &mut mpsc::Receiver<Mail<R>>,
    timer: &mut Timer,
    until: Option<Instant>,
) {
    let deadline = turns.devices().filter_map(|device| device.deadline()).chain(until).min();
    let wait = async {
        timer.wait_until(deadline?).await;
        Some(())
    };
    tokio::select! {
        biased;
        Some(mail) = inbox.recv() => mail.into_iter().for_each(|message| take(turns, *message)),
        Some(()) = wait => turns.devices().for_each(|device| device.advance(Instant::now())),
        else => std::future::pending().await,
    }
}

fn take<R: Requester>(turns: &mut Turns<R>, message: Message<R>) {
    match message {
        Message::Add(device, start) => turns.add(*device, start),
        Message::Input(Some(name), input) => {
            if let Some(device) = turns.devices().find(|device| device.settings().name == name && !device.is_finished())
            {
                device.take(input, Instant::now());
            }
        }
        Message::Input(None, input) => turns.devices().for_each(|device| device.take(input.clone(), Instant::now())),
        Message::Ping(pong) => {
            let _ = pong.send(turns.devices().map(|device| device.health()).sum());
        }
    }
}
