//! A simulator that is built from a profile. It shows that a profile works, but not that it matches the device.

mod readings;
mod remote_control;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bessgate_sim::{Battery, MapBuilder, Options, RegisterMap, WriteEffect};

use self::readings::Readings;
use self::remote_control::RemoteControl;
use crate::model::modbus::{Order, Read, Space};
use crate::profile::image::{RegisterImage, each_register};
use crate::profile::{Build, Profile};

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;
const DEFAULT_RATING_W: f64 = 5000.0;

/// Completes the options of a [`bessgate_sim::Kind::Custom`] device. Its rating is the end of its setpoint's range.
pub fn with_profile(options: Options, profile: &Arc<Profile>) -> Options {
    let range = profile.control.as_ref().and_then(|control| control.power.range_and_step(Build::default()));
    let of_range = range.map(|((least, greatest), _)| greatest.max(-least)).filter(|rating| *rating > 0.0);
    let rated_w = options.rated_power_w.or(of_range).unwrap_or(DEFAULT_RATING_W);
    let capacity_wh = options.capacity_wh.unwrap_or(rated_w * 1.25);
    let (profile, unit_id, watchdog) = (profile.clone(), options.unit_id, options.watchdog);
    let build = move || -> Box<dyn RegisterMap> {
        let mut image = RegisterImage::new(&profile);
        let readings = Readings::new(&profile, &mut image, unit_id, rated_w, capacity_wh);
        let control =
            profile.control.as_ref().map(|control| RemoteControl::new(&profile, control, &mut image, watchdog));
        Box::new(ProfileMap::new(&profile, unit_id, image, readings, control))
    };
    Options {
        rated_power_w: Some(rated_w),
        capacity_wh: Some(capacity_wh),
        register_map: Some(MapBuilder(Arc::new(build))),
        ..options
    }
}

struct ProfileMap {
    profile: Arc<Profile>,
    unit_id: u8,
    image: RegisterImage,
    readings: Readings,
    control: Option<RemoteControl>,
    /// Each register that takes a write.
    writable: HashSet<Read>,
    /// Registers that show what was written to others: the written place, and the place to read.
    mirrors: Vec<(Read, Read)>,
}

impl ProfileMap {
    fn new(
        profile: &Arc<Profile>,
        unit_id: u8,
        mut image: RegisterImage,
        readings: Readings,
        control: Option<RemoteControl>,
    ) -> Self {
        let points = profile.writable.iter().map(|point| &point.target);
        let setpoints =
            profile.control.iter().flat_map(|control| control.setpoints()).flat_map(|register| register.targets());
        let mirrors =
            points.clone().chain(setpoints).filter_map(|target| Some((target.place(), target.read_back()?))).collect();
        let places =
            points.map(|target| target.place()).chain(profile.control.iter().flat_map(|control| control.places()));
        for point in &profile.writable {
            let place = point.target.place();
            let released = point.release.map(|value| match point.bit {
                Some(bit) => f64::from(image.get(place)[0] | u16::from(value != 0.0) << bit),
                None => value,
            });
            if let Some(write) = released.and_then(|value| point.target.write(value, image.word_order())) {
                image.put(place, write.words());
            }
        }
        let writable = places.flat_map(each_register).collect();
        Self { profile: profile.clone(), unit_id, image, readings, control, writable, mirrors }
    }

    fn is_readable(&self, one: Read) -> bool {
        self.image.is_in_table(one)
            || self.writable.contains(&one)
            || self.mirrors.iter().any(|(_, shown)| shown.overlaps(&one))
    }

    /// The place of a request, if each of its registers passes.
    fn find(&self, unit_id: u8, place: Read, passes: impl Fn(Read) -> bool) -> Option<Read> {
        let own = (unit_id == self.unit_id).then_some(place);
        own.into_iter().chain([place.at_unit(Some(unit_id))]).find(|place| each_register(*place).all(&passes))
    }

    /// Swaps the bytes if the profile says so, which works in both directions.
    fn on_the_wire(&self, space: Space, words: &[u16]) -> Vec<u16> {
        let swaps = self.profile.byte_order == Order::LowFirst && !space.holds_bits();
        words.iter().map(|word| if swaps { word.swap_bytes() } else { *word }).collect()
    }
}

impl RegisterMap for ProfileMap {
    fn has_unit(&self, unit_id: u8) -> bool {
        self.profile.units.iter().any(|(_, id)| *id == unit_id)
    }

    fn request_gap(&self) -> Duration {
        let pacing = self.profile.pacing;
        // With a gap of their own, writes do not count for this one.
        if pacing.write_gap.is_some() { Duration::ZERO } else { pacing.request_gap }
    }

    fn read(&mut self, battery: &Battery, unit_id: u8, function: u8, first: u16, count: u16) -> Result<Vec<u16>, u8> {
        let spaces = self.profile.places().chain(self.mirrors.iter().map(|(_, shown)| *shown)).map(|place| place.space);
        let space = spaces.into_iter().find(|space| space.read_function() == function).ok_or(ILLEGAL_FUNCTION)?;
        let place =
            self.find(unit_id, Read::new(space, first, count), |one| self.is_readable(one)).ok_or(ILLEGAL_ADDRESS)?;
        self.readings.show(battery, &mut self.image);
        if let Some(control) = &self.control {
            control.show(&mut self.image);
        }
        for (written, shown) in &self.mirrors {
            self.image.put(*shown, &self.image.get(*written));
        }
        Ok(self.on_the_wire(space, &self.image.get(place)))
    }

    fn write(&mut self, now: Duration, unit_id: u8, write: &bessgate_sim::Write) -> Result<WriteEffect, u8> {
        let space = if write.function == 5 { Space::Coil } else { Space::Holding };
        let place = Read::new(space, write.address, write.values.len() as u16);
        let place = self.find(unit_id, place, |one| self.writable.contains(&one)).ok_or(ILLEGAL_ADDRESS)?;
        self.image.put(place, &self.on_the_wire(space, &write.values));
        Ok(self.control.as_mut().map_or(WriteEffect::None, |control| control.on_write(place, &self.image, now)))
    }

    fn setpoint(&self) -> Option<(f64, f64)> {
        Some(self.control.as_ref()?.setpoint(&self.image))
    }

    fn timeout_at(&self) -> Option<Duration> {
        self.control.as_ref()?.timeout_at(&self.image)
    }

    fn time_out(&mut self) {
        if let Some(control) = &mut self.control {
            control.time_out(&mut self.image);
        }
    }
}
