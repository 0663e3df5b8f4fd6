//! Per vendor, what the state needs beyond data.
