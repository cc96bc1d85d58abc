//! The state disk: one string of bytes that outlives the VM. `docs/formats.md` has the layout.
//!
//! [`survey()`] says whether a disk may be used, and a [`Store`] loads and saves there. Neither does
//! any I/O of its own, so the tests can cut the power at any write.

mod disk;
mod layout;
mod store;
mod survey;

pub use disk::{BLOCK, Disk};
pub use layout::{AREA_LENGTH, DISK_SIGNATURE, LABEL, MAX_LENGTH, PARTITION_TYPE};
pub use store::{Loaded, SaveError, Store};
pub use survey::{Area, Refusal, survey};
