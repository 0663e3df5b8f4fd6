//! What a vendor's folder gives to the rest of the program.

use std::fmt::Debug;
use std::ops::Deref;
use std::sync::Arc;

use serde_json::Value;

use super::generic::control::Generic;
use super::options::{DeclaredOption, GivenOptions};
use super::signature::Signature;
use crate::control::ControlSettings;
use crate::control::driver::{Driver, Mode};
use crate::model::endpoint::Endpoint;
use crate::model::image::RegisterImage;
use crate::model::modbus::{Failure, Order};
use crate::poll::normalizer::{Normalizer, ProfileOnly};
use crate::profile::{DriverSpec, Profile};
use crate::yaml::{At, Problem};

/// What is known of a vendor before any device is configured.
pub struct Registration {
    pub driver: DriverSpec,
    pub options: &'static [DeclaredOption],
    /// Checks the values of a device's options. Their names have been checked.
    pub configure: fn(&GivenOptions) -> Result<SharedVendor, Problem>,
    /// A profile may have several, of which any one may fit.
    pub signatures: &'static [Signature],
}

/// For a device that its profile describes completely.
pub const GENERIC: Registration = Registration {
    driver: DriverSpec::GENERIC,
    options: &[],
    configure: |_| Ok(SharedVendor::new(NoVendorCode)),
    signatures: &[],
};

/// The settings of a device that a vendor's code may depend on, beside its options.
pub struct DeviceContext<'a> {
    pub profile: &'a Arc<Profile>,
    pub word_order: Order,
    /// `None` unless control is enabled.
    pub control: Option<&'a ControlSettings>,
}

/// A vendor's code, with one device's checked options. Each default suits a device that needs only its profile.
pub trait Vendor: Debug + Send + Sync {
    /// Every option with its value or default, as `check` prints it. A reload compares this to find a change.
    fn effective_options(&self) -> Value {
        Value::Null
    }

    fn normalizer(&self, _device: &DeviceContext<'_>) -> Box<dyn Normalizer> {
        Box::new(ProfileOnly)
    }

    /// The write sequences. By default they come from the profile's `control` section.
    fn driver(&self, device: &DeviceContext<'_>) -> Box<dyn Driver> {
        Box::new(Generic::new(device.profile))
    }

    /// The driver's modes, against which `control.allow` is checked.
    fn modes(&self) -> &'static [Mode] {
        &[]
    }

    /// Points that `control.allow` may name, although they can be written without it.
    fn points_to_confirm(&self) -> &'static [&'static str] {
        &[]
    }

    /// Writable points with a later `since` are refused. With `None`, none is.
    fn writable_version(&self) -> Option<u16> {
        None
    }

    /// For `serve`: shows another device's readings in this vendor's register map.
    fn register_image(&self) -> Option<Box<dyn RegisterImage>> {
        None
    }

    /// Replaces the profile's default port.
    fn tcp_port(&self) -> Option<u16> {
        None
    }

    /// Adds further ports, or refuses a kind of link that the device does not have.
    fn complete_endpoint(&self, endpoint: At<Endpoint>, _profile: &Profile) -> Result<Endpoint, Problem> {
        Ok(endpoint.value)
    }

    /// About settings that load, but that their author should look at again.
    fn config_warnings(&self, _device: &DeviceContext<'_>) -> Vec<String> {
        Vec::new()
    }

    /// What to try after this failure, where the usual advice does not fit.
    fn advice(&self, _failure: &Failure, _endpoint: &Endpoint) -> Option<&'static str> {
        None
    }
}

#[derive(Debug)]
struct NoVendorCode;

impl Vendor for NoVendorCode {}

/// A [`Vendor`] that settings can clone and compare.
#[derive(Debug, Clone)]
pub struct SharedVendor(Arc<dyn Vendor>);

impl SharedVendor {
    pub fn new(vendor: impl Vendor + 'static) -> Self {
        Self(Arc::new(vendor))
    }
}

impl Deref for SharedVendor {
    type Target = dyn Vendor;

    fn deref(&self) -> &Self::Target {
        &*self.0
    }
}

impl PartialEq for SharedVendor {
    fn eq(&self, other: &Self) -> bool {
        self.effective_options() == other.effective_options()
    }
}
