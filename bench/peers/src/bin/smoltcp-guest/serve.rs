//! The guest's loop.

use crate::card::Card;
use core::ffi::{CStr, c_char};
use eyot_bench_peers::server::Server;
use eyot_bench_peers::ticks;
use smoltcp::time::Instant;

/// # Safety
///
/// `line` must be a C string.
pub unsafe extern "C" fn serve(line: *const c_char) -> ! {
    // SAFETY: The caller says so.
    let line: &str = unsafe { CStr::from_ptr(line) }
        .to_str()
        .expect("the command line is text");
    let ticks_per_millisecond: u64 = number(line, "tsc_early_khz=");
    let mut card = Card::find();
    let mut server = Server::new(&mut card, number(line, "sockets=") as usize);
    let start: u64 = ticks();
    loop {
        let microseconds: u64 = (ticks() - start) * 1000 / ticks_per_millisecond;
        server.turn(Instant::from_micros(microseconds as i64), &mut card);
        card.kick();
    }
}

fn number(line: &str, key: &str) -> u64 {
    let value: Option<u64> = line
        .split(' ')
        .find_map(|word| word.strip_prefix(key)?.parse().ok());
    value.expect("a number on the command line")
}
