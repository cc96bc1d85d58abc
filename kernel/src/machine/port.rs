//! I/O ports that are known to be harmless to memory.

#![allow(unsafe_code)]

use x86_64::instructions::port::{PortRead, PortWrite};

#[derive(Clone, Copy)]
pub struct Port(u16);

impl Port {
    /// # Safety
    ///
    /// No access to the port may make a device write to memory.
    pub const unsafe fn new(number: u16) -> Self {
        Self(number)
    }

    pub fn read<T: PortRead>(self) -> T {
        // SAFETY: `new`'s caller guaranteed that the port is safe.
        unsafe { T::read_from_port(self.0) }
    }

    pub fn write<T: PortWrite>(self, value: T) {
        // SAFETY: `new`'s caller guaranteed that the port is safe.
        unsafe { T::write_to_port(self.0, value) }
    }
}
