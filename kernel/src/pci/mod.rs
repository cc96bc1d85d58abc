//! The PCI bus: finding functions, and reaching their registers and interrupts.

mod assign;
mod function;
mod msix;
mod region;
mod space;

pub use function::Function;
pub use msix::MsixTable;
pub use region::{MmioRegion, PortRange};

use crate::machine;
use alloc::vec::Vec;
use space::Space;
use virtio_drivers::transport::pci::bus::DeviceFunction;

/// How far to look.
#[derive(Clone, Copy)]
pub enum ScanScope {
    /// Bus 0, and whatever its bridges lead to.
    Bridges,
    /// Every bus number, since a machine may have more roots. This takes some milliseconds.
    Everywhere,
}

/// The machine's functions; none if it has no PCI.
pub fn scan(scope: ScanScope) -> Vec<Function> {
    let mut found: Vec<Function> = Vec::new();
    // Firecracker says this, has an MCFG table even so, and logs each access to the absent bus.
    let mut words = machine::command_line().split_ascii_whitespace();
    if words.any(|word| word == "pci=off") {
        return found;
    }
    let mut wanted: [bool; 256] = [matches!(scope, ScanScope::Everywhere); 256];
    wanted[0] = true;
    // A bridge leads to a higher bus number than its own, so one pass finds everything.
    for bus in 0..=u8::MAX {
        if !wanted[usize::from(bus)] {
            continue;
        }
        let Some(space) = Space::of_bus(bus) else {
            continue;
        };
        for function in (0..32).flat_map(|device| functions_of(space, bus, device)) {
            if let Some(secondary) = function.secondary_bus() {
                wanted[usize::from(secondary)] = true;
            }
            found.push(function);
        }
    }
    found
}

/// The functions in a slot. Any slot may be empty, even the first.
fn functions_of(space: Space, bus: u8, device: u8) -> impl Iterator<Item = Function> {
    let probe = move |function: u8| {
        Function::probe(
            space,
            DeviceFunction {
                bus,
                device,
                function,
            },
        )
    };
    let first: Option<Function> = probe(0);
    let count: u8 = if first.is_some_and(Function::is_multifunction) {
        8
    } else {
        1
    };
    first.into_iter().chain((1..count).filter_map(probe))
}
