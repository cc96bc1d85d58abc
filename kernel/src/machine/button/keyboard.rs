//! The i8042 keyboard controller: Firecracker asks for a stop with Ctrl-Alt-Del.

#![allow(unsafe_code)]

use core::cell::Cell;

use crate::machine::acpi;
use crate::machine::interrupts::{RouteError, route_line};
use crate::machine::local::local;
use crate::machine::port::Port;

// SAFETY: the controller does no DMA.
const DATA: Port = unsafe { Port::new(0x60) };
// SAFETY: as above. It gives the status when read.
const COMMAND: Port = unsafe { Port::new(0x64) };

const HAS_DATA: u8 = 1 << 0;
const ABSENT: u8 = 0xFF;
/// More than any controller buffers.
const MAX_BYTES: usize = 32;

local! {
    static KEYS: Cell<Keys> = Cell::new(Keys { control: false, alt: false, releasing: false });
}

/// The controller's registers. Tests put a model of Firecracker's here.
trait Controller {
    fn next_scan_code(&self) -> Option<u8>;

    fn configure(&self);
}

struct I8042;

impl Controller for I8042 {
    fn next_scan_code(&self) -> Option<u8> {
        (COMMAND.read::<u8>() & HAS_DATA != 0).then(|| DATA.read())
    }

    fn configure(&self) {
        const WRITE_CONFIGURATION: u8 = 0x60;
        /// Keyboard interrupts on, self-test passed, mouse off, and scan codes untranslated.
        const CONFIGURATION: u8 = 0x25;
        COMMAND.write(WRITE_CONFIGURATION);
        DATA.write(CONFIGURATION);
    }
}

/// Calls `on_ctrl_alt_del` at each Ctrl-Alt-Del, even one from before now, if there is a keyboard.
pub fn listen(on_ctrl_alt_del: fn()) -> Result<(), RouteError> {
    if COMMAND.read::<u8>() == ABSENT {
        return Ok(());
    }
    route_line(acpi::isa_line(1), move || {
        read_keys(&I8042, &on_ctrl_alt_del)
    })?;
    start(&I8042, &on_ctrl_alt_del);
    Ok(())
}

fn start(controller: &impl Controller, on_ctrl_alt_del: &dyn Fn()) {
    // Firecracker empties its buffer when it is configured.
    read_keys(controller, on_ctrl_alt_del);
    controller.configure();
    // A byte left unread would hold the line up, and no edge would ever come.
    read_keys(controller, on_ctrl_alt_del);
}

fn read_keys(controller: &impl Controller, on_ctrl_alt_del: &dyn Fn()) {
    let mut keys: Keys = KEYS.get();
    for code in core::iter::from_fn(|| controller.next_scan_code()).take(MAX_BYTES) {
        if keys.feed(code) {
            on_ctrl_alt_del();
        }
    }
    KEYS.set(keys);
}

/// The state of the keyboard, from scan codes of set 2.
#[derive(Clone, Copy, Default)]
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

    /// The bytes that wait in Firecracker's controller.
    struct Firecracker(Cell<&'static [u8]>);

    impl Controller for Firecracker {
        fn next_scan_code(&self) -> Option<u8> {
            let (&code, rest) = self.0.get().split_first()?;
            self.0.set(rest);
            Some(code)
        }

        fn configure(&self) {
            self.0.set(&[]);
        }
    }

    #[test]
    fn firecrackers_four_bytes_are_the_chord_even_before_the_controller_is_set_up() {
        let stops = Cell::new(0);
        let controller = Firecracker(Cell::new(&[0x14, 0x11, 0xE0, 0x71]));
        start(&controller, &|| stops.set(stops.get() + 1));
        assert_eq!(stops.get(), 1);
    }

    #[test]
    fn the_keys_must_be_down_together() {
        assert_eq!(chords(&[0x14, 0xF0, 0x14, 0x11, 0xE0, 0x71]), 0);
        assert_eq!(chords(&[0x14, 0x11, 0xE0, 0xF0, 0x71]), 0);
        assert_eq!(chords(&[0xE0, 0x71, 0x14, 0x11]), 0);
    }
}
