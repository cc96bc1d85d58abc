//! Interrupt lines.

/// An input of an IOAPIC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    /// The global system interrupt.
    pub number: u32,
    /// Level-triggered rather than edge-triggered.
    pub level: bool,
    pub active_low: bool,
}
