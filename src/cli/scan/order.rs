//! Which unit ids and which products to try, and in what order.

use std::collections::HashSet;

use crate::config::Endpoint;
use crate::model::modbus::Space;
use crate::vendors::{Signature, signatures};

/// The first id of each product comes first, then their further ids. A bus has all other ids after those.
pub fn usual_unit_ids(endpoint: &Endpoint) -> Vec<u8> {
    let port = if let Endpoint::Tcp { address, .. } = endpoint { Some(address.port) } else { None };
    let at_own_port =
        signatures().filter(|signature| signature.tcp_ports.is_some_and(|ports| Some(ports.main) == port));
    let first_id = |signature: &Signature| *signature.unit_ids.start();
    let ids = at_own_port.map(first_id).chain([1]).chain(signatures().map(first_id));
    let ids = ids.chain(signatures().flat_map(|signature| signature.unit_ids.clone()));
    let ids = ids.chain((1..=247).chain([255]).filter(|_| port.is_none()));
    let mut seen = HashSet::new();
    ids.filter(|id| (port.is_some() || *id != 0) && seen.insert(*id)).collect()
}

/// Whether a product that is alone at its address is likely to have this id.
pub fn is_first_factory_id(unit_id: u8) -> bool {
    signatures().any(|signature| signature.unit_ids.clone().take(2).any(|id| id == unit_id))
}

/// The likeliest first, since a device may ignore a request that it does not know instead of refusing it.
pub fn candidates(unit_id: u8, is_tcp: bool, is_found_here: impl Fn(&Signature) -> bool) -> Vec<&'static Signature> {
    let mut candidates: Vec<_> = signatures().filter(|signature| is_tcp || signature.tcp_ports.is_none()).collect();
    // On TCP, 0 and 255 both mean the host itself.
    let unit_id = if is_tcp && unit_id == 255 { 0 } else { unit_id };
    candidates.sort_by_key(|signature| {
        let is_usual_id = signature.unit_ids.contains(&unit_id);
        let is_input = signature.read.space != Space::Holding;
        (!is_usual_id, !is_found_here(signature), signature.tcp_ports.is_some(), signature.is_weak, is_input)
    });
    candidates
}
