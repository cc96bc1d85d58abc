//! Clocks and sleeping.

use crate::abi::{Out, give};
use crate::errno::{Result, require};
use crate::gate::{call, call_for_errno, enter};
use crate::thread::scheduler;
use core::ffi::{c_int, c_uint};
use eyot_kernel::time::{self as clock, Duration, Instant};
use libc::{clockid_t, timespec, timeval};

pub fn duration(time: &timespec) -> Result<Duration> {
    require(
        time.tv_sec >= 0 && (0..1_000_000_000).contains(&time.tv_nsec),
        libc::EINVAL,
    )?;
    Ok(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

/// When `id` will read `time`, if it ever will.
pub fn deadline_at(id: clockid_t, time: &timespec) -> Result<Option<Instant>> {
    Ok(scheduler::deadline_after(
        duration(time)?.saturating_sub(read(id)?),
    ))
}

fn to_timeval(time: Duration) -> timeval {
    timeval {
        tv_sec: time.as_secs() as i64,
        tv_usec: time.subsec_micros().into(),
    }
}

#[inline]
fn read(id: clockid_t) -> Result<Duration> {
    match id {
        libc::CLOCK_MONOTONIC
        | libc::CLOCK_MONOTONIC_RAW
        | libc::CLOCK_MONOTONIC_COARSE
        | libc::CLOCK_BOOTTIME => Ok(Duration::from_micros(clock::now().as_micros())),
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE => Ok(clock::wall_clock()),
        _ => Err(libc::EINVAL),
    }
}

fn sleep_for(time: Duration) {
    scheduler::sleep_until(scheduler::deadline_after(time));
}

#[unsafe(no_mangle)]
pub extern "C" fn clock_gettime(id: clockid_t, place: Out<'_, timespec>) -> isize {
    call(|| {
        read(id).map(|time| {
            give(
                place,
                timespec {
                    tv_sec: time.as_secs() as i64,
                    tv_nsec: time.subsec_nanos().into(),
                },
            )
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn clock_getres(id: clockid_t, place: Out<'_, timespec>) -> isize {
    call(|| {
        read(id).map(|_| {
            give(
                place,
                timespec {
                    tv_sec: 0,
                    tv_nsec: 1000,
                },
            )
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn gettimeofday(place: Out<'_, timeval>) -> c_int {
    give(place, to_timeval(enter(clock::wall_clock)));
    0
}

#[unsafe(no_mangle)]
extern "C" fn time(place: Out<'_, u64>) -> u64 {
    let seconds: u64 = enter(clock::wall_clock).as_secs();
    give(place, seconds);
    seconds
}

#[unsafe(no_mangle)]
pub extern "C" fn nanosleep(time: &timespec) -> isize {
    call(|| duration(time).map(sleep_for))
}

#[unsafe(no_mangle)]
extern "C" fn clock_nanosleep(id: clockid_t, flags: c_int, time: &timespec) -> c_int {
    call_for_errno(|| match flags & libc::TIMER_ABSTIME {
        0 => duration(time).map(sleep_for),
        _ => deadline_at(id, time).map(scheduler::sleep_until),
    })
}

#[unsafe(no_mangle)]
extern "C" fn usleep(micros: c_uint) -> c_int {
    enter(|| sleep_for(Duration::from_micros(micros.into())));
    0
}

#[unsafe(no_mangle)]
extern "C" fn sleep(seconds: c_uint) -> c_uint {
    enter(|| sleep_for(Duration::from_secs(seconds.into())));
    0
}
