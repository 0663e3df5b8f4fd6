//! Every address of each manual is published, writable, or left out for a stated reason.

pub mod bms_mini;
mod eaton;
mod list;
mod netsure;
mod published;
mod socomec;
mod storaxe;
mod written;

use self::published::check_published;
use self::written::Commands;
