//! How a link drives a [`Device`].

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{Device, Health, Input, Lane, Life, Want};
use crate::config::DeviceSettings;
use crate::control::Controller;
use crate::link::Requester;
use crate::model::command::BadCommand;
use crate::model::modbus::{Failure, Priority, Read, Reply};
use crate::model::report::Report;
use crate::poll;

impl Requester for Device {
    type Lane = Lane;
    type Input = Input;
    type Health = Health;

    fn settings(&self) -> &Arc<DeviceSettings> {
        &self.settings
    }

    fn probes(&self) -> Vec<Read> {
        self.poller.probes()
    }

    fn wants(&self, now: Instant) -> impl Iterator<Item = Want> {
        let polled = |lane, priority, (due, request)| Want { lane: Lane::Poll(lane), priority, due, request };
        let state = polled(poll::Lane::State, Priority::State, self.poller.next_state());
        let detail = self.poller.next_detail().filter(|_| matches!(self.life, Life::Running));
        let polls = match detail {
            // It borrows the state's place, for one request.
            Some((_, request)) if self.poller.detail_is_starving() => {
                [Some(polled(poll::Lane::Detail, Priority::State, (state.due.min(now), request))), None]
            }
            _ => [Some(state), detail.map(|detail| polled(poll::Lane::Detail, Priority::Detail, detail))],
        };
        let controls = self.steering.iter().flat_map(move |steering| steering.wants(&self.poller));
        controls.chain(polls.into_iter().flatten())
    }

    fn begin(&mut self, want: &Want, now: Instant) {
        match (want.lane, &mut self.steering) {
            (Lane::Poll(poll::Lane::State), _) => self.poll_began = self.poll_began.or(Some(now)),
            (Lane::Control(lane), Some(steering)) => steering.controller.begin(lane),
            _ => {}
        }
    }

    fn count_exchange(&mut self, priority: Priority, elapsed: Duration, failure: Option<&Failure>) {
        self.exchange_log.iter_mut().for_each(|log| log.elapsed = elapsed);
        if !self.is_finished() {
            self.reporter.report(&Report::Exchange { priority, elapsed, failure });
        }
    }

    fn end(&mut self, want: &Want, result: &Result<Reply, Failure>, now: Instant) {
        self.exchange_log.iter().for_each(|log| log.add(&want.request, result, now));
        match (want.lane, &mut self.steering) {
            _ if matches!(self.life, Life::Finished) => return,
            (Lane::Poll(lane), steering) => {
                // A poll goes on after a refused address, as in the search for the end of a register map.
                let has_failed = result.as_ref().is_err_and(|failure| !matches!(failure, Failure::Exception(2)));
                if let (poll::Lane::State, true, Some(steering)) = (lane, has_failed, steering) {
                    steering.controller.state_read_failed();
                }
                let progress = self.poller.on_reply(lane, &want.request, result, now);
                self.polled(progress, now);
            }
            (Lane::Control(lane), Some(steering)) => {
                if steering.end(lane, want, result, &self.poller, now) {
                    self.reporter.report(&Report::KeptAlive);
                }
            }
            (Lane::Control(_), None) => {}
        }
        self.settle(now);
    }

    /// The controller expects only the end of what it began last. It asks for its other reads again.
    fn may_end_out_of_order(lane: Lane) -> bool {
        matches!(lane, Lane::Poll(_))
    }

    fn hint(&mut self, text: String) {
        match &mut self.single {
            Some(single) => single.hints.push(text),
            None => tracing::warn!(device = &*self.settings.name, "{text}"),
        }
    }

    fn reconnected(&mut self, now: Instant) {
        self.identity.link_failed(&mut self.poller, now);
        self.steering.iter_mut().for_each(|steering| steering.tell(&self.poller, now, Controller::reconnected));
        self.settle(now);
    }

    fn take(&mut self, input: Input, now: Instant) {
        // A lease that has run out is not there to be renewed.
        self.advance(now);
        match (input, &mut self.steering) {
            _ if matches!(self.life, Life::Finished) => return,
            (Input::Command(Err(BadCommand { id, reason })), _) => self.reporter.rejection(id, reason),
            (Input::Command(Ok(command)), _) => self.command(command, now),
            (Input::Broker { connected }, Some(steering)) => {
                steering.tell(&self.poller, now, |controller, _| controller.broker_changed(connected));
            }
            (Input::Broker { .. }, None) => {}
            (Input::PollSoon, _) => self.poller.poll_soon(now),
            (Input::Join(tap), _) => {
                self.reporter.tap = Some(Box::new(tap));
                self.report_info();
                self.poller.poll_soon(now);
            }
            (Input::FromPool { command, may_start: false }, Some(steering)) if !steering.controller.holds_power() => {
                self.reporter.rejection(command.id, "its lease has ended".into());
            }
            (Input::FromPool { command, .. }, _) => self.command(command, now),
            (Input::Reloaded(settings), _) => self.reloaded(settings, now),
            (Input::Retire(retirement), steering) => {
                if let Some(steering) = steering {
                    steering.tell(&self.poller, now, |controller, view| controller.retire(retirement.reason, view));
                }
                self.life = Life::Retiring(retirement);
            }
        }
        self.settle(now);
    }

    fn deadline(&self) -> Option<Instant> {
        let control = self.steering.as_ref().and_then(|steering| steering.deadline);
        match &self.life {
            Life::Running => control,
            Life::Retiring(retirement) => control.into_iter().chain(retirement.deadline).min(),
            Life::Finished => None,
        }
    }

    fn advance(&mut self, now: Instant) {
        if self.deadline().is_some_and(|deadline| now >= deadline) {
            self.settle(now);
        }
    }

    fn health(&self) -> Health {
        let leased = self.steering.as_ref().is_some_and(|steering| steering.controller.holds_anything());
        Health { devices: 1, online: self.availability.is_online().into(), leases: leased.into() }
    }

    fn is_finished(&self) -> bool {
        matches!(self.life, Life::Finished)
    }
}
