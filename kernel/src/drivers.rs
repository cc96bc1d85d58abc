//! The one place that chooses a NIC's driver. All other code uses only the [`Nic`] trait.
//!
//! [`Nic`]: crate::nic::Nic

use crate::{machine, virtio};

/// The type of whichever NIC was found. It is not `dyn`, so that the calls for each frame are
/// inlined; with a second driver it becomes an enum.
pub type AnyNic = virtio::VirtioNet;

/// Starts the machine's first network card, or ends the VM with the reason why not.
pub fn start_nic() -> AnyNic {
    virtio::find_nic().unwrap_or_else(|error| machine::fail(error))
}
