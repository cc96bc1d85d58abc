//! The first serial port, a 16550, and the logger that writes to it.

#![allow(unsafe_code)]

use core::fmt::{self, Write};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use log::{Level, LevelFilter, Log, Metadata, Record};

use super::cpu;
use super::port::Port;

const fn register(offset: u16) -> Port {
    // SAFETY: a UART does no DMA.
    unsafe { Port::new(0x3F8 + offset) }
}

const DATA: Port = register(0);
const INTERRUPT_ENABLE: Port = register(1);
const FIFO_CONTROL: Port = register(2);
const LINE_CONTROL: Port = register(3);
const MODEM_CONTROL: Port = register(4);
const LINE_STATUS: Port = register(5);

const FIFO_EMPTY: u8 = 1 << 5;
const FIFO_SIZE: usize = 16;
/// About a second. A reader that takes nothing for so long must not hold up the server.
const WRITE_TIMEOUT_CYCLES: u64 = 1 << 31;

// Not per-CPU: these describe the machine's one serial port.
static MID_LINE: AtomicBool = AtomicBool::new(false);
/// A write timed out, and the reader has taken nothing since.
static TIMED_OUT: AtomicBool = AtomicBool::new(false);

/// Sets 115,200 baud, eight bits, no parity and no interrupts, and installs the logger.
pub fn init() {
    const DIVISOR_LATCH: u8 = 0x80;
    LINE_CONTROL.write(DIVISOR_LATCH);
    DATA.write(1u8);
    INTERRUPT_ENABLE.write(0u8);
    LINE_CONTROL.write(0x03u8);
    INTERRUPT_ENABLE.write(0u8);
    FIFO_CONTROL.write(0x07u8);
    MODEM_CONTROL.write(0x03u8);
    if log::set_logger(&Console).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}

pub fn has_room() -> bool {
    LINE_STATUS.read::<u8>() & FIFO_EMPTY != 0
}

/// Writes what the port takes at once, and gives the count. Never waits.
pub fn console_write(bytes: &[u8]) -> usize {
    if bytes.is_empty() || !has_room() {
        return 0;
    }
    let taken: &[u8] = &bytes[..bytes.len().min(FIFO_SIZE)];
    taken.iter().for_each(|&byte| DATA.write(byte));
    MID_LINE.store(!taken.ends_with(b"\n"), Relaxed);
    TIMED_OUT.store(false, Relaxed);
    taken.len()
}

/// Writes all of `bytes`, unless the wait for the reader times out: then the rest is lost.
pub fn write_all(mut bytes: &[u8]) {
    while !bytes.is_empty() && wait_for_room() {
        bytes = &bytes[console_write(bytes)..];
    }
}

/// Waits until the port has sent what it holds. False if that times out.
pub fn wait_for_room() -> bool {
    let start: u64 = cpu::cycles();
    while !has_room() {
        if TIMED_OUT.load(Relaxed) || cpu::cycles().wrapping_sub(start) > WRITE_TIMEOUT_CYCLES {
            TIMED_OUT.store(true, Relaxed);
            return false;
        }
    }
    true
}

/// Writes `eyot: `, `label` and `message` on a line of their own.
pub fn write_line(label: &str, message: fmt::Arguments<'_>) {
    let break_line: &str = if MID_LINE.load(Relaxed) { "\n" } else { "" };
    // Only a faulty `Display` can fail here, and there is nowhere else to report it.
    let _ = writeln!(Console, "{break_line}eyot: {label}{message}");
}

struct Console;

impl Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        write_all(text.as_bytes());
        Ok(())
    }
}

impl Log for Console {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &Record<'_>) {
        let label: &str = match record.level() {
            // Scripts take `error: ` to mean that the VM is ending.
            Level::Error => "problem: ",
            Level::Warn => "warning: ",
            Level::Info => "",
            Level::Debug => "debug: ",
            Level::Trace => "trace: ",
        };
        write_line(label, *record.args());
    }

    fn flush(&self) {
        wait_for_room();
    }
}
