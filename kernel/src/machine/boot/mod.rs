//! Brings the machine up, in order, and calls the app's `main`.

#![allow(unsafe_code)]

mod entry;
pub mod info;
#[cfg(test)]
pub mod tests;

use core::ops::Range;

use eyot_format::payload::{self, Header};
use spin::Once;

use super::bytes::Physical;
use super::memory::{self, Image, LowMemory, Memory};
use super::{acpi, apic, button, console, cpu, fail, interrupts, resume, time};
use info::BootInfo;

// Not per-CPU: these are set once at boot, and only read afterwards.
static COMMAND_LINE: Once<&str> = Once::new();
static PAYLOAD: Once<&[u8]> = Once::new();

unsafe extern "C" {
    /// Defined by the `main!` macro.
    safe fn main() -> !;
}

/// The first Rust code to run. The first 4 GiB are mapped, and interrupts are off.
extern "C" fn boot(magic: u32, address: u64) -> ! {
    let started: u64 = cpu::cycles();
    console::init();
    interrupts::catch_exceptions();
    // SAFETY: all that is read through it is either used before there is a heap, or kept from
    // the heap by `memory::init`.
    let low: &LowMemory = unsafe { LowMemory::new() };
    let info: Option<BootInfo> = BootInfo::parse(low, magic, address);
    // This comes before any failure, because it tells how to power off.
    acpi::init(low, info.as_ref().and_then(|info| info.rsdp));
    let Some(info) = info else {
        fail("the loader's boot information is malformed or has no memory map");
    };

    let image = Image::linked();
    let payload: Range<u64> = find_payload(low, &info, &image);
    let generation_id: u64 = acpi::tables().generation_id.unwrap_or(0);
    let kept: [Range<u64>; 2] = [
        info.command_line.clone(),
        generation_id..generation_id.saturating_add(16),
    ];
    // SAFETY: this is the one call, with the loader's map and all that is still in use.
    unsafe { memory::init(&info.ram, &image, &payload, &kept) };
    PAYLOAD.call_once(|| low.range(&payload));
    COMMAND_LINE.call_once(|| {
        str::from_utf8(low.range(&info.command_line))
            .unwrap_or_else(|_| fail("the kernel command line is not UTF-8"))
    });

    apic::init();
    time::init(started);
    interrupts::timer::init();
    button::listen();
    resume::init();
    main()
}

/// The payload is the first boot module, or else follows the image. Empty if there is none.
fn find_payload(low: &LowMemory, info: &BootInfo, image: &Image) -> Range<u64> {
    for place in [info.module.clone(), image.end..u64::MAX] {
        let start: &[u8] = low.bytes(place.start, Header::SIZE).unwrap_or_default();
        match Header::parse(start) {
            Ok(header) if header.total_length() <= place.end.saturating_sub(place.start) => {
                return place.start..place.start + header.total_length();
            }
            Ok(_) => fail(payload::Error::Truncated),
            Err(payload::Error::Absent) => {}
            Err(error) => fail(error),
        }
    }
    image.end..image.end
}

/// The kernel command line.
pub fn command_line() -> &'static str {
    COMMAND_LINE.get().copied().unwrap_or_default()
}

/// What the host command packed into the image, header included; empty if nothing.
pub fn payload() -> &'static [u8] {
    PAYLOAD.get().copied().unwrap_or_default()
}

/// Logs what boot found. Boot itself is silent, because the log level is not yet known.
pub fn log_summary() {
    let Memory { ram, heap, .. } = memory::memory();
    log::info!(
        "{} MiB of memory, {} KiB of heap; {}; {}",
        ram.div_ceil(1 << 20),
        heap >> 10,
        time::describe(),
        interrupts::describe(),
    );
    if !time::knows_date() {
        log::warn!("the VM has neither kvmclock nor a CMOS clock, so dates start at 1970");
    }
}

/// Ends the program with advice if it was built for the host, where it cannot work.
pub fn require_guest() {
    #[cfg(not(eyot_guest))]
    {
        std::eprintln!("this is an Eyot app, which runs in a VM: use `eyot run FOLDER`");
        std::process::exit(2);
    }
}
