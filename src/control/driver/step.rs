//! Write sequences as data. The control runs them, retries them and cuts them short.

use std::sync::Arc;
use std::time::Duration;

use super::{Range, View};
use crate::model::command::Setpoint;
use crate::model::modbus::{Read, Write};

type Decide<T> = Arc<dyn Fn(&View) -> Result<T, String> + Send + Sync>;
type Encode = Arc<dyn Fn(&Setpoint, &Range, &View) -> Result<Vec<Write>, String> + Send + Sync>;

#[derive(Clone)]
pub enum Step {
    Write(Write),
    /// Brings registers into the [`View`]. Those that the device does not have are unknown there.
    Read(Read),
    /// Puts further steps in its place, or fails the sequence.
    Then(Decide<Vec<Step>>),
    /// Waits for a state poll that began after the step before and passes the test.
    Await {
        what: &'static str,
        limit: Duration,
        test: Decide<bool>,
    },
    /// Lets this much time pass.
    Pause(Duration),
    /// The `reason` of the command's `applied` result. It is logged too.
    Note(String),
    /// Writes the lease's setpoint, as limited at that moment, unless the device holds it already.
    Setpoint(Encode),
    /// What puts back the steps that follow, should the sequence not reach its end.
    OnAbort(Vec<Step>),
}

impl Step {
    /// How long a start-up may take.
    pub const START_LIMIT: Duration = Duration::from_secs(120);
    /// Enough for a few polls: for a state that should follow a write at once.
    pub const PROMPTLY: Duration = Duration::from_secs(4);

    pub fn register(address: u16, value: u16) -> Self {
        Self::Write(Write::Register { address, value })
    }

    pub fn registers(address: u16, values: impl Into<Vec<u16>>) -> Self {
        Self::Write(Write::Registers { address, values: values.into() })
    }

    pub fn then(decide: impl Fn(&View) -> Result<Vec<Self>, String> + Send + Sync + 'static) -> Self {
        Self::Then(Arc::new(decide))
    }

    pub fn check(complaint: &'static str, test: impl Fn(&View) -> bool + Send + Sync + 'static) -> Self {
        Self::then(move |view| if test(view) { Ok(Vec::new()) } else { Err(complaint.into()) })
    }

    pub fn wait(what: &'static str, limit: Duration, test: impl Fn(&View) -> bool + Send + Sync + 'static) -> Self {
        Self::Await { what, limit, test: Arc::new(move |view| Ok(test(view))) }
    }

    pub fn setpoint(encode: impl Fn(&Setpoint, &Range) -> Vec<Write> + Send + Sync + 'static) -> Self {
        Self::Setpoint(Arc::new(move |setpoint, range, _| Ok(encode(setpoint, range))))
    }
}
