//! Which SunSpec device is simulated, and how it departs from the ideal one.

/// The models that a device has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Product {
    /// A battery inverter with the models 701, 702, 704, 713, 714 and 802. It takes watts or percent.
    Storage,
    /// A battery inverter without model 802, with its models out of order. It takes only percent, and the energy
    /// counters of its DC side hold garbage.
    PercentOnly,
    /// A solar inverter with a battery: the models 103, 120, 160 and 124.
    Hybrid,
    /// A solar inverter that lists model 124 and has no battery.
    Solar,
}

/// How the reversion timer behaves. With [`crate::Options::watchdog`] off, it is not implemented.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timer {
    /// When it expires, `WSetEna` takes the value of `WSetEnaRvrt`.
    Standard,
    /// As `Standard`, but `WSetRvrtRem` is not implemented.
    Hidden,
    /// It runs only while `WSetEnaRvrt` is 1, which is the other reading of that point's description.
    NeedsEnable,
    /// The time is stored, but nothing counts down.
    NeverRuns,
    /// Writes of the time are acknowledged and dropped.
    IgnoresWrites,
}

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub product: Product,
    pub timer: Timer,
    /// The address of the marker: 40000 by default.
    pub base: u16,
    /// Without it, the address after the last model is refused.
    pub has_end_marker: bool,
    /// A longer read is refused with exception 2.
    pub longest_read: u16,
    /// The solar inputs of a `Hybrid` or a `Solar`, which come before the battery's: 2 by default, and 10 at most.
    pub solar_inputs: u16,
    /// The scale factors of measurements change after this many reads. They always follow the size of their values.
    pub rescale_every: Option<u32>,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            product: Product::Storage,
            timer: Timer::Standard,
            base: 40_000,
            has_end_marker: true,
            longest_read: 125,
            solar_inputs: 2,
            rescale_every: None,
        }
    }
}
