//! The i8042 keyboard controller: Firecracker asks for a stop with Ctrl-Alt-Del.

#![allow(unsafe_code)]

use crate::machine::acpi;
use crate::machine::interrupts::{RouteError, route_line};
use crate::machine::port::Port;

// SAFETY: the controller does no DMA.
const DATA: Port = unsafe { Port::new(0x60) };
// SAFETY: as above. It gives the status when read.
const COMMAND: Port = unsafe { Port::new(0x64) };

const HAS_DATA: u8 = 1 << 0;
const ABSENT: u8 = 0xFF;
/// More than any controller buffers.
const MAX_BYTES: usize = 32;

/// Calls `on_ctrl_alt_del` at each Ctrl-Alt-Del, if there is a keyboard.
pub fn listen(on_ctrl_alt_del: fn()) -> Result<(), RouteError> {
    const WRITE_CONFIGURATION: u8 = 0x60;
    /// Keyboard interrupts on, self-test passed, mouse off, and scan codes untranslated.
    const CONFIGURATION: u8 = 0x25;
    if COMMAND.read::<u8>() == ABSENT {
        return Ok(());
    }
    COMMAND.write(WRITE_CONFIGURATION);
    DATA.write(CONFIGURATION);
    let mut keys = Keys::default();
    route_line(acpi::isa_line(1), move || {
        scan_codes()
            .filter(|&code| keys.feed(code))
            .for_each(|_| on_ctrl_alt_del());
    })?;
    // A byte left unread would hold the line up, and no edge would ever come.
    scan_codes().for_each(drop);
    Ok(())
}

fn scan_codes() -> impl Iterator<Item = u8> {
    let next = || -> Option<u8> { (COMMAND.read::<u8>() & HAS_DATA != 0).then(|| DATA.read()) };
    core::iter::from_fn(next).take(MAX_BYTES)
}

/// The state of the keyboard, from scan codes of set 2.
#[derive(Default)]
struct Keys {
    control: bool,
    alt: bool,
    releasing: bool,
}

impl Keys {
    /// Records a scan code, and returns whether it completes Ctrl-Alt-Del.
    fn feed(&mut self, code: u8) -> bool {
        let pressed: bool = !core::mem::replace(&mut self.releasing, code == 0xF0);
        match code {
            0x14 => self.control = pressed,
            0x11 => self.alt = pressed,
            0x71 => return pressed && self.control && self.alt,
            _ => {}
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chords(codes: &[u8]) -> usize {
        let mut keys = Keys::default();
        codes.iter().filter(|&&code| keys.feed(code)).count()
    }

    #[test]
    fn firecrackers_four_bytes_are_the_chord() {
        assert_eq!(chords(&[0x14, 0x11, 0xE0, 0x71]), 1);
    }

    #[test]
    fn the_keys_must_be_down_together() {
        assert_eq!(chords(&[0x14, 0xF0, 0x14, 0x11, 0xE0, 0x71]), 0);
        assert_eq!(chords(&[0x14, 0x11, 0xE0, 0xF0, 0x71]), 0);
        assert_eq!(chords(&[0xE0, 0x71, 0x14, 0x11]), 0);
    }
}
