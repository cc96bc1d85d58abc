//! The serial port, and the files of `/dev`.

use super::open::File;
use super::waiters::{Events, IN, OUT, Waiters};
use crate::errno::Result;
use crate::random;
use alloc::rc::Rc;
use eyot_kernel::platform;

/// Each byte costs an exit to the VMM, so a long write lets the network run after this many.
const MAX_CONSOLE_WRITE: usize = 1024;

#[derive(Clone, Copy)]
pub enum Device {
    /// It has no input.
    Console,
    Null,
    Zero,
    Random,
}

struct OpenDevice(Device, Waiters);

impl Device {
    pub fn open(self) -> Rc<dyn File> {
        Rc::new(OpenDevice(self, Waiters::default()))
    }
}

impl File for OpenDevice {
    fn waiters(&self) -> &Waiters {
        &self.1
    }

    fn readiness(&self) -> Events {
        IN | OUT
    }

    fn file_type(&self) -> libc::mode_t {
        libc::S_IFCHR
    }

    fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        match self.0 {
            Device::Console | Device::Null => return Ok(0),
            Device::Zero => buffer.fill(0),
            Device::Random => random::fill(buffer),
        }
        Ok(buffer.len())
    }

    fn write(&self, mut bytes: &[u8]) -> Result<usize> {
        if let Device::Console = self.0 {
            bytes = &bytes[..bytes.len().min(MAX_CONSOLE_WRITE)];
            platform::console_write_all(bytes);
        }
        Ok(bytes.len())
    }
}
