//! Turns SIGINT and SIGTERM into requests to stop.

use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::low_level::siginfo::Origin;

use super::event::Event;

/// Signals this close together are one request, as a wrapper may pass on what its group also got.
const DEBOUNCE: Duration = Duration::from_millis(200);

pub fn report(events: Sender<Event>) -> io::Result<()> {
    let mut signals: SignalsInfo<WithOrigin> = SignalsInfo::new([SIGINT, SIGTERM])?;
    thread::spawn(move || {
        let mut last: Option<Instant> = None;
        for origin in &mut signals {
            if last.is_none_or(|last| last.elapsed() > DEBOUNCE && !is_from_timeout(&origin)) {
                last = Some(Instant::now());
                let _ = events.send(Event::Signal(origin.signal));
            }
        }
    });
    Ok(())
}

/// `timeout` signals its child and then its process group, and a busy machine can put any time
/// between the two. When it means to kill, it sends SIGKILL.
fn is_from_timeout(origin: &Origin) -> bool {
    origin.process.is_some_and(|sender| {
        fs::read(format!("/proc/{}/comm", sender.pid)).is_ok_and(|name| name == b"timeout\n")
    })
}
