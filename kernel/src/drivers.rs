//! The one place that chooses drivers. All other code knows a NIC only by the [`Nic`] trait.

use crate::e1000::{self, E1000};
use crate::machine;
use crate::nic::{Nic, NicCounters, NicEvent};
use crate::pci::{self, Function, ScanScope};
use crate::virtio::{self, VirtioNet};
use alloc::vec::Vec;
use core::fmt;
use eyot_net::{Device, Frame, Offloads, Received};

const NETWORK_CLASS: u8 = 0x02;
/// The vendor and device IDs of a pvpanic device on PCI.
const PVPANIC: (u16, u16) = (0x1B36, 0x0011);

/// Whichever NIC was found. It is not `dyn`, so that the calls for each frame are inlined.
pub enum AnyNic {
    Virtio(VirtioNet),
    E1000(E1000),
}

/// Enables the machine's PCI pvpanic device, if it has one. Later failures are reported to it.
pub fn install_pvpanic() {
    for function in pci::scan(ScanScope::Bridges) {
        if (function.vendor, function.device) == PVPANIC {
            function.enable();
            function
                .address(0)
                .into_iter()
                .for_each(machine::use_pvpanic);
        }
    }
}

/// Starts the machine's first virtio-net card, or else its first e1000, or ends the VM with the
/// reason why not.
pub fn start_nic() -> AnyNic {
    if let Some(nic) = virtio::find_nic().unwrap_or_else(|error| machine::fail(error)) {
        return AnyNic::Virtio(nic);
    }
    let all: Vec<Function> = pci::scan(ScanScope::Everywhere);
    if let Some(&function) = all.iter().find(|&&function| e1000::drives(function)) {
        return AnyNic::E1000(
            E1000::open(function, &all).unwrap_or_else(|error| machine::fail(error)),
        );
    }
    let advice: &str = "give the VM a virtio-net device (in QEMU, -device virtio-net-device on \
        microvm, or -device virtio-net-pci) or an e1000";
    match all
        .iter()
        .find(|function| function.class() == NETWORK_CLASS)
    {
        Some(card @ Function { vendor, device, .. }) => machine::fail(format_args!(
            "there is no driver for the network card {vendor:04x}:{device:04x} at PCI {card}; {advice}"
        )),
        None => machine::fail(format_args!("no network card found; {advice}")),
    }
}

/// Implements each method by calling that of the driver.
macro_rules! delegate {
    ($(fn $name:ident(&$($mut:ident)? [self] $(, $argument:ident: $type:ty)*) $(-> $result:ty)?;)*) => {$(
        #[inline]
        fn $name(&$($mut)? self $(, $argument: $type)*) $(-> $result)? {
            match self {
                Self::Virtio(nic) => nic.$name($($argument),*),
                Self::E1000(nic) => nic.$name($($argument),*),
            }
        }
    )*};
}

impl Nic for AnyNic {
    delegate! {
        fn mac(&[self]) -> Option<[u8; 6]>;
        fn mtu(&[self]) -> Option<u16>;
        fn max_mtu(&[self]) -> u16;
        fn offloads(&[self]) -> Offloads;
        fn is_link_up(&[self]) -> bool;
        fn next_event(&mut [self]) -> Option<NicEvent>;
        fn receive(&mut [self], budget: usize, deliver: impl FnMut(&[u8], Received)) -> usize;
        fn kick(&mut [self]);
        fn has_work(&[self]) -> bool;
        fn arm_interrupts(&mut [self]) -> bool;
        fn disarm_interrupts(&mut [self]);
        fn reset(&mut [self]) -> bool;
        fn counters(&[self]) -> NicCounters;
    }
}

impl Device for AnyNic {
    delegate! {
        fn has_room(&mut [self]) -> bool;
        fn transmit(&mut [self], frame: &Frame<'_>);
    }
}

impl fmt::Display for AnyNic {
    delegate! {
        fn fmt(&[self], formatter: &mut fmt::Formatter<'_>) -> fmt::Result;
    }
}
