//! The kinds of message that the buffer keeps.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum RecordKind {
    State,
    Event,
}
