//! Keeps a device's requests and replies, for `bessgate verify`.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use crate::model::modbus::{Failure, Reply, Request};

#[derive(Clone)]
pub struct Exchange {
    pub ended: Instant,
    pub elapsed: Duration,
    pub request: Request,
    pub result: Result<Reply, Failure>,
}

/// Clones share the exchanges. It has no bound, so it suits only a run that ends by itself.
#[derive(Clone, Default)]
pub struct ExchangeLog {
    exchanges: Arc<Mutex<Vec<Exchange>>>,
    /// Of the request that is about to end.
    pub(super) elapsed: Duration,
}

impl ExchangeLog {
    pub(super) fn add(&self, request: &Request, result: &Result<Reply, Failure>, ended: Instant) {
        let exchange = Exchange { ended, elapsed: self.elapsed, request: request.clone(), result: result.clone() };
        self.exchanges.lock().unwrap_or_else(PoisonError::into_inner).push(exchange);
    }

    pub fn exchanges(&self) -> Vec<Exchange> {
        self.exchanges.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
