//! A device's interrupts: routing them, acknowledging them, and passing on what they meant.

use super::error::Error;
use crate::machine::{self, Line, MsiMessage};
use crate::pci::{MmioRegion, MsixTable, PortRange};
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// The bit of the interrupt status for a change of configuration.
const CONFIG_CHANGED: u32 = 2;
const LEGACY_STATUS_PORT: u16 = 19;

/// What the handlers leave for the event loop. New frames show in the rings themselves.
pub struct InterruptState {
    changed: AtomicBool,
    count: AtomicU64,
}

impl InterruptState {
    pub const fn new() -> Self {
        Self {
            changed: AtomicBool::new(false),
            count: AtomicU64::new(0),
        }
    }

    pub fn set_config_changed(&self) {
        self.changed.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn has_config_changed(&self) -> bool {
        self.changed.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn take_config_changed(&self) -> bool {
        self.has_config_changed() && self.changed.swap(false, Ordering::Relaxed)
    }

    pub fn count(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }

    pub fn record(&self, changed: bool) {
        self.count.fetch_add(1, Ordering::Relaxed);
        if changed {
            self.set_config_changed();
        }
    }
}

/// The interrupt status register (ISR), which says why a device raised its line.
pub enum IsrRegister {
    /// The status, and after it the register that clears it.
    Mmio(MmioRegion),
    /// Reading clears these two.
    Pci(MmioRegion),
    LegacyPci(PortRange),
}

impl IsrRegister {
    fn take(&self) -> u32 {
        match self {
            Self::Mmio(region) => {
                let status: u32 = region.read(0);
                region.write(4, status);
                status
            }
            Self::Pci(region) => region.read::<u8>(0).into(),
            Self::LegacyPci(ports) => ports.input(LEGACY_STATUS_PORT, 1),
        }
    }
}

pub fn use_line(
    line: Line,
    isr: IsrRegister,
    interrupts: &'static InterruptState,
) -> Result<(), Error> {
    machine::route_line(line, move || {
        interrupts.record(isr.take() & CONFIG_CHANGED != 0)
    })
    .map_err(unroutable)
}

/// The size of table that [`use_messages`] needs.
pub const MESSAGES: usize = 2;

/// The first entry is for changes of configuration and the second for all queues, so neither
/// handler has a register to read.
pub fn use_messages(table: &MsixTable, interrupts: &'static InterruptState) -> Result<(), Error> {
    let route = |changed: bool| {
        machine::route_message(move || interrupts.record(changed)).map_err(unroutable)
    };
    let messages: [MsiMessage; MESSAGES] = [route(true)?, route(false)?];
    table.enable(&messages);
    Ok(())
}

fn unroutable(reason: machine::RouteError) -> Error {
    log::warn!("{reason}");
    Error::NoInterrupt
}
