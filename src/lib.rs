//! bessgate
