//! Starts and retires the pools of a site, and carries messages between them and their members.

use std::sync::Arc;

use tokio::time::Instant;

use super::Site;
use super::device::{Input, News, Tap};
use super::pool::Pool;
use crate::config::PoolSettings;
use crate::control::EndReason;
use crate::control::pool::MemberCommand;
use crate::model::command::{Action, Command};
use crate::model::report::Outcome;

impl Site {
    pub(super) async fn retire_unwanted_pools(&mut self, reason: EndReason) {
        let unwanted: Vec<Pool> =
            self.pools.extract_if(.., |pool| !self.wanted_pools.contains(&pool.settings)).collect();
        for pool in unwanted {
            let settings = Arc::clone(&pool.settings);
            let has_successor = self.wanted_pools.iter().any(|wanted| wanted.device.name == settings.device.name);
            let (releases, last_seq) =
                pool.retire(reason, !has_successor && reason != EndReason::Shutdown, Instant::now());
            self.last_seqs.insert(Arc::clone(&settings.device.name), last_seq);
            // At a stop each member releases itself, and gives the right reason.
            for release in releases.into_iter().filter(|_| reason != EndReason::Shutdown) {
                self.send_to_member(&settings, release).await;
            }
        }
    }

    /// Call it once the devices run.
    pub(super) async fn start_pools(&mut self) {
        for settings in self.wanted_pools.clone() {
            if self.pools.iter().all(|pool| pool.settings != settings) {
                let reporter = self.reporter_for(&settings.device);
                self.pools.push(Pool::new(Arc::clone(&settings), reporter, self.last_pool_command, Instant::now()));
            }
            for name in &settings.members {
                self.tell(name, Input::Join(Tap::new(Arc::clone(name), self.news.clone()))).await;
            }
        }
    }

    pub(super) fn hear(&mut self, member: &str, news: News) {
        if let Some((index, pool)) = self.pools.iter_mut().find_map(|pool| Some((pool.index_of(member)?, pool))) {
            pool.hear(index, news, Instant::now());
            pool.deadline = Some(Instant::now());
        }
    }

    pub(super) fn pool_deadline(&self) -> Option<Instant> {
        self.pools.iter().filter_map(|pool| pool.deadline).min()
    }

    pub(super) async fn settle_pools(&mut self) {
        let is_due = |pool: &Pool| pool.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        while let Some(pool) = self.pools.iter_mut().find(|pool| is_due(pool)) {
            let settings = Arc::clone(&pool.settings);
            for command in pool.settle(Instant::now()) {
                self.send_to_member(&settings, command).await;
            }
        }
    }

    async fn send_to_member(&mut self, pool: &PoolSettings, command: MemberCommand) {
        let MemberCommand { member, number, action, ttl, may_start } = command;
        self.last_pool_command = self.last_pool_command.max(number);
        let command = Command { id: Some(Tap::command_id(number)), action, ttl, renew_only: false };
        if !self.tell(&pool.members[member], Input::FromPool { command, may_start }).await {
            let reason = Some("the gateway is reloading it".into());
            self.hear(&pool.members[member], News::Result { number, status: Outcome::Rejected, reason });
        }
    }

    /// Why this command may not go to a device that a pool holds.
    pub(super) fn pool_refusal(&self, device: &str, command: &Command) -> Option<String> {
        let holds = |pool: &&Pool| {
            pool.controller.as_ref().zip(pool.index_of(device)).is_some_and(|(it, member)| it.holds(member))
        };
        let pool = &self.pools.iter().find(holds)?.settings.device.name;
        let directs_power = !matches!(command.action, Action::Release | Action::ResetAlarms | Action::Write { .. });
        directs_power
            .then(|| format!("the pool {pool} holds this device; send the command to the pool, or `release` first"))
    }
}
