//! The monotonic clock and the wall clock: kvmclock when offered, else the TSC and the CMOS clock.

mod calibrate;
mod date;
mod kvmclock;
mod rtc;
mod tsc;

use core::cell::Cell;
use core::fmt;
use core::time::Duration;

use eyot_net::Instant;

use super::{Local, cpu, fail};
pub use calibrate::Counter;
use calibrate::Ratio;
use date::Date;
use kvmclock::CLOCK;

/// A busy guest asks the host for the date this often. An idle one does not wake to ask.
const DATE_INTERVAL: Duration = Duration::from_secs(1);

/// Each has its own reading at the kernel's entry as `start`.
#[derive(Clone, Copy)]
enum Source {
    Kvm {
        start: u64,
    },
    /// `scale` is microseconds per cycle, times 2^64.
    Tsc {
        start: u64,
        scale: u64,
    },
}

struct State {
    source: Cell<Source>,
    /// The measured rate of the TSC in hertz, and what it was measured by.
    rate: Cell<(u64, &'static str)>,
    latest: Cell<u64>,
    date: Cell<Date>,
}

static STATE: Local<State> = Local::new(State {
    source: Cell::new(Source::Tsc { start: 0, scale: 0 }),
    rate: Cell::new((0, "")),
    latest: Cell::new(0),
    date: Cell::new(Date::UNKNOWN),
});

/// Starts the clock from zero at the moment when the TSC read `started`.
pub fn init(started: u64) {
    if cpu::has_kvmclock() && CLOCK.start() {
        let elapsed: u128 = cpu::cycles().saturating_sub(started).into();
        let nanos: u64 = (elapsed * 1_000_000_000 / u128::from(CLOCK.tsc_rate().max(1))) as u64;
        let start: u64 = CLOCK.nanos(cpu::cycles).saturating_sub(nanos);
        STATE.source.set(Source::Kvm { start });
    } else {
        let Some(found @ (rate @ 1_000_001.., _)) = tsc::find_rate() else {
            fail("the VM has no clock to go by; give it kvmclock, a PIT or an ACPI PM timer");
        };
        let scale: u64 = ((1_000_000 << 64) / u128::from(rate)) as u64;
        STATE.source.set(Source::Tsc {
            start: started,
            scale,
        });
        STATE.rate.set(found);
    }
    tsc::stop_pit();
    follow_date(now());
}

/// The time since the kernel's entry. It never goes backwards.
#[inline]
pub fn now() -> Instant {
    let micros: u64 = match STATE.source.get() {
        Source::Kvm { start } => CLOCK.nanos(cpu::cycles).saturating_sub(start) / 1000,
        Source::Tsc { start, scale } => {
            let cycles: u128 = cpu::cycles().saturating_sub(start).into();
            ((cycles * u128::from(scale)) >> 64) as u64
        }
    };
    STATE.latest.set(micros.max(STATE.latest.get()));
    Instant::from_micros(STATE.latest.get())
}

/// The time since 1970, within about a second of the host's. It steps when the host's does.
pub fn wall_clock() -> Duration {
    STATE.date.get().origin + (now() - Instant::ZERO)
}

pub fn knows_date() -> bool {
    !STATE.date.get().origin.is_zero()
}

/// Asks the host for the date. True if it has jumped.
pub fn follow_date(now: Instant) -> bool {
    let estimate: Option<Duration> = match STATE.source.get() {
        Source::Kvm { start } => Some(Duration::from_nanos(
            kvmclock::origin().saturating_add(start),
        )),
        // The reading is rounded down, so the middle of its second is the best guess.
        Source::Tsc { .. } => rtc::read().map(|seconds| {
            Duration::new(seconds, 500_000_000).saturating_sub(self::now() - Instant::ZERO)
        }),
    };
    let mut date: Date = STATE.date.get();
    let jumped: bool = date.follow(estimate.unwrap_or(date.origin), now);
    STATE.date.set(date);
    jumped
}

/// As `follow_date`, but false without asking if the host was asked lately.
pub fn follow_date_when_due(now: Instant) -> bool {
    now >= STATE.date.get().checked + DATE_INTERVAL && follow_date(now)
}

/// The time that has passed with our clock standing still, since the last call.
pub fn take_missed_time() -> Duration {
    let mut date: Date = STATE.date.get();
    let missed: Duration = core::mem::take(&mut date.missed);
    STATE.date.set(date);
    missed
}

/// Whether kvmclock reports a pause since the last call.
pub fn take_pause_flag() -> bool {
    CLOCK.take_pause_flag()
}

/// The TSC's rate in hertz.
pub fn tsc_rate() -> u64 {
    match STATE.source.get() {
        Source::Kvm { .. } => CLOCK.tsc_rate(),
        Source::Tsc { .. } => STATE.rate.get().0,
    }
}

/// The rate of a fast counter, in hertz. None if it stands still.
pub fn rate_of(mut counter: Counter<impl FnMut() -> u32>) -> Option<u64> {
    let Ratio { cycles, ticks } = counter.compare(cpu::cycles, 1 << 19)?;
    Some((u128::from(ticks) * u128::from(tsc_rate()) / u128::from(cycles)) as u64)
}

pub fn describe() -> impl fmt::Display {
    fmt::from_fn(|formatter| match (STATE.source.get(), STATE.rate.get()) {
        (Source::Kvm { .. }, _) => formatter.write_str("kvmclock"),
        (Source::Tsc { .. }, (rate, by)) => write!(formatter, "TSC at {} kHz by {by}", rate / 1000),
    })
}
