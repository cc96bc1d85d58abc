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

use super::local::local;
use super::{cpu, fail};
use calibrate::Ratio;
use date::Date;

/// A busy guest asks the host for the date this often. An idle one does not wake to ask.
const DATE_INTERVAL: Duration = Duration::from_secs(1);

/// Each has its own reading at the kernel's entry as `start`.
#[derive(Clone, Copy)]
enum ClockSource {
    Kvm {
        start: u64,
    },
    /// `scale` is microseconds per cycle, times 2^64.
    Tsc {
        start: u64,
        scale: u64,
    },
}

local! {
    static SOURCE: Cell<ClockSource> = Cell::new(ClockSource::Tsc { start: 0, scale: 0 });
    /// The measured rate of the TSC in hertz, and what it was measured by.
    static RATE: Cell<(u64, &'static str)> = Cell::new((0, ""));
    /// The last result of `now`, in microseconds.
    static LATEST: Cell<u64> = Cell::new(0);
    static DATE: Cell<Date> = Cell::new(Date::UNKNOWN);
}

/// Starts the clock from zero at the moment when the TSC read `started`.
pub fn init(started: u64) {
    if cpu::has_kvmclock() && kvmclock::start() {
        let elapsed: u128 = cpu::cycles().saturating_sub(started).into();
        let nanos: u64 = (elapsed * 1_000_000_000 / u128::from(kvmclock::tsc_rate().max(1))) as u64;
        let start: u64 = kvmclock::nanos().saturating_sub(nanos);
        SOURCE.set(ClockSource::Kvm { start });
    } else {
        let Some(found @ (rate @ 1_000_001.., _)) = tsc::find_rate() else {
            fail("the VM has no clock to go by; give it kvmclock, a PIT or an ACPI PM timer");
        };
        let scale: u64 = ((1_000_000 << 64) / u128::from(rate)) as u64;
        SOURCE.set(ClockSource::Tsc {
            start: started,
            scale,
        });
        RATE.set(found);
    }
    tsc::stop_pit();
    sync_date(now());
}

/// The time since the kernel's entry. It never goes backwards.
#[inline]
pub fn now() -> Instant {
    let micros: u64 = match SOURCE.get() {
        ClockSource::Kvm { start } => kvmclock::nanos().saturating_sub(start) / 1000,
        ClockSource::Tsc { start, scale } => {
            let cycles: u128 = cpu::cycles().saturating_sub(start).into();
            ((cycles * u128::from(scale)) >> 64) as u64
        }
    };
    LATEST.set(micros.max(LATEST.get()));
    Instant::from_micros(LATEST.get())
}

/// The time since 1970, within about a second of the host's. It steps when the host's does.
pub fn wall_clock() -> Duration {
    DATE.get().origin + (now() - Instant::ZERO)
}

pub fn knows_date() -> bool {
    !DATE.get().origin.is_zero()
}

/// Asks the host for the date. True if it has jumped.
pub fn sync_date(now: Instant) -> bool {
    let estimate: Option<Duration> = match SOURCE.get() {
        ClockSource::Kvm { start } => Some(Duration::from_nanos(
            kvmclock::origin().saturating_add(start),
        )),
        // The reading is rounded down, so the middle of its second is the best guess.
        ClockSource::Tsc { .. } => rtc::read().map(|seconds| {
            Duration::new(seconds, 500_000_000).saturating_sub(self::now() - Instant::ZERO)
        }),
    };
    let mut date: Date = DATE.get();
    let jumped: bool = date.sync(estimate.unwrap_or(date.origin), now);
    DATE.set(date);
    jumped
}

/// As `sync_date`, but false without asking if the host was asked lately.
pub fn sync_date_when_due(now: Instant) -> bool {
    now >= DATE.get().checked + DATE_INTERVAL && sync_date(now)
}

/// The time that has passed with our clock standing still, since the last call.
pub fn take_missed_time() -> Duration {
    let mut date: Date = DATE.get();
    let missed: Duration = core::mem::take(&mut date.missed);
    DATE.set(date);
    missed
}

/// Whether kvmclock reports a pause since the last call.
pub fn take_pause_flag() -> bool {
    kvmclock::take_pause_flag()
}

/// The TSC's rate in hertz.
pub fn tsc_rate() -> u64 {
    match SOURCE.get() {
        ClockSource::Kvm { .. } => kvmclock::tsc_rate(),
        ClockSource::Tsc { .. } => RATE.get().0,
    }
}

/// The rate of the local APIC's timer, in hertz. None if it stands still.
pub fn measure_apic_timer() -> Option<u64> {
    let Ratio { cycles, ticks } = tsc::apic_counter().compare(cpu::cycles, 1 << 19)?;
    Some((u128::from(ticks) * u128::from(tsc_rate()) / u128::from(cycles)) as u64)
}

pub fn describe() -> impl fmt::Display {
    fmt::from_fn(|formatter| match (SOURCE.get(), RATE.get()) {
        (ClockSource::Kvm { .. }, _) => formatter.write_str("kvmclock"),
        (ClockSource::Tsc { .. }, (rate, by)) => {
            write!(formatter, "TSC at {} kHz by {by}", rate / 1000)
        }
    })
}
