//! What the bytes of a reply say about it, whatever its framing.

/// The length that a reply must have by its function and its byte count. `None` if they are unknown or not there yet.
pub fn length_of_reply(start: &[u8]) -> Option<usize> {
    match start {
        [1..=4 | 0x11, count, ..] => Some(2 + usize::from(*count)),
        [5 | 6 | 16, ..] => Some(5),
        [0x81..=0x91, ..] => Some(2),
        _ => None,
    }
}

/// Whether a reply has the function that the request calls for, and for a read, the size too.
pub fn fits(request: &[u8], reply: &[u8]) -> bool {
    match (request, reply) {
        ([asked, ..], [refused, _]) if *refused == asked | 0x80 => true,
        ([asked, ..], [answered, ..]) if asked != answered => false,
        ([function @ 1..=4, _, _, high, low], [_, bytes, ..]) => {
            let count = u32::from(u16::from_be_bytes([*high, *low]));
            u32::from(*bytes) == if *function <= 2 { count.div_ceil(8) } else { count * 2 }
        }
        _ => true,
    }
}

/// If the reply confirms a write, but not this one: the reply that would have confirmed this one.
pub fn corrected_echo<'a>(request: &'a [u8], reply: &[u8]) -> Option<&'a [u8]> {
    let confirms_a_write =
        matches!((request, reply), ([asked @ (5 | 6 | 16), ..], [answered, ..]) if asked == answered);
    request.get(..5).filter(|echo| confirms_a_write && *echo != reply)
}
