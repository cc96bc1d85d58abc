//! A device's interrupts: routing them, quieting them, and passing on what they meant.

use super::Error;
use crate::machine::{self, Line, Message};
use crate::pci::{MessageTable, PortRange, Window};
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// The bit of the interrupt status for a change of configuration.
const CONFIG_CHANGED: u32 = 2;
const LEGACY_STATUS_PORT: u16 = 19;

/// What the handlers leave for the event loop. The rings speak for themselves.
pub struct Signals {
    changed: AtomicBool,
    interrupts: AtomicU64,
}

impl Signals {
    pub const fn new() -> Self {
        Self {
            changed: AtomicBool::new(false),
            interrupts: AtomicU64::new(0),
        }
    }

    pub fn raise_change(&self) {
        self.changed.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn changed(&self) -> bool {
        self.changed.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn take_change(&self) -> bool {
        self.changed() && self.changed.swap(false, Ordering::Relaxed)
    }

    pub fn interrupts(&self) -> u64 {
        self.interrupts.load(Ordering::Relaxed)
    }

    fn record(&self, changed: bool) {
        self.interrupts.fetch_add(1, Ordering::Relaxed);
        if changed {
            self.raise_change();
        }
    }
}

/// The register that says why a device raised its line.
pub enum Cause {
    /// The status, and after it the register that clears it.
    Mmio(Window),
    /// Reading clears these two.
    Pci(Window),
    LegacyPci(PortRange),
}

impl Cause {
    fn take(&self) -> u32 {
        match self {
            Self::Mmio(window) => {
                let status: u32 = window.read(0);
                window.write(4, status);
                status
            }
            Self::Pci(window) => window.read::<u8>(0).into(),
            Self::LegacyPci(ports) => ports.input(LEGACY_STATUS_PORT, 1),
        }
    }
}

pub fn use_line(line: Line, cause: Cause, signals: &'static Signals) -> Result<(), Error> {
    machine::route_line(line, move || {
        signals.record(cause.take() & CONFIG_CHANGED != 0)
    })
    .map_err(unroutable)
}

/// The size of table that [`use_messages`] needs.
pub const MESSAGES: usize = 2;

/// The first entry is for changes of configuration and the second for all queues, so neither
/// handler has a register to read.
pub fn use_messages(table: &MessageTable, signals: &'static Signals) -> Result<(), Error> {
    let route =
        |changed: bool| machine::route_message(move || signals.record(changed)).map_err(unroutable);
    let messages: [Message; MESSAGES] = [route(true)?, route(false)?];
    table.enable(&messages);
    Ok(())
}

fn unroutable(reason: machine::RouteError) -> Error {
    log::warn!("{reason}");
    Error::NoInterrupt
}
