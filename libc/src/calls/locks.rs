//! The `futex` call, on which Rust's locks stand, and the locks of `pthread` for C code.
//!
//! Nothing is preempted inside the gate, so a plain test and store takes a lock.

use super::time;
use crate::abi::{Out, aliases, give, succeed};
use crate::cpu::tls;
use crate::errno::{Result, require};
use crate::gate::{call, call_for_errno, enter};
use crate::thread::{futex, scheduler};
use core::ffi::c_int;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use eyot_kernel::time::Instant;
use libc::{CLOCK_MONOTONIC, CLOCK_REALTIME, clockid_t, timespec};

/// The value of a read-write lock that a writer holds. Any other is the number of readers.
const WRITER: u32 = u32::MAX;
const ONCE_RUNNING: u32 = 1;
const ONCE_DONE: u32 = 2;

/// The start of a `pthread_mutex_t`. `kind` is where glibc's static initializers put it.
#[repr(C)]
#[derive(Default)]
struct Mutex {
    depth: AtomicU32,
    owner: AtomicU32,
    reserved: [u32; 2],
    kind: c_int,
}

/// The start of a `pthread_cond_t`.
#[repr(C)]
struct Condition {
    /// Only its address matters.
    word: AtomicU32,
    clock: clockid_t,
}

aliases! {
    pthread_mutex_destroy = succeed;
    pthread_cond_destroy = succeed;
    pthread_rwlock_destroy = succeed;
    pthread_mutexattr_destroy = succeed;
    pthread_condattr_destroy = succeed;
    pthread_mutexattr_init = clear_word;
    pthread_condattr_init = clear_word;
    pthread_rwlock_init = clear_word;
    pthread_mutexattr_settype = set_word;
    pthread_condattr_setclock = set_word;
}

extern "C" fn set_word(place: Out<'_, c_int>, value: c_int) -> c_int {
    give(place, value);
    0
}

extern "C" fn clear_word(place: Out<'_, c_int>) -> c_int {
    set_word(place, 0)
}

/// A bit set matches every waiter, which at worst wakes one spuriously.
///
/// # Safety
///
/// As for the system call.
pub unsafe extern "C" fn futex(
    word: *const AtomicU32,
    operation: c_int,
    value: u32,
    time: *const timespec,
) -> isize {
    call(|| {
        let clock: clockid_t = if operation & libc::FUTEX_CLOCK_REALTIME == 0 {
            CLOCK_MONOTONIC
        } else {
            CLOCK_REALTIME
        };
        // SAFETY: for a wait, the caller passes a live word, and a time or null.
        let (live_word, time) = (|| unsafe { &*word }, || unsafe { time.as_ref() });
        let deadline: Option<Instant> = match operation & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET => {
                return Ok(futex::wake(word, value as usize));
            }
            libc::FUTEX_WAIT => time()
                .map(time::duration)
                .transpose()?
                .and_then(scheduler::deadline_after),
            libc::FUTEX_WAIT_BITSET => {
                time().map_or(Ok(None), |time| time::deadline_at(clock, time))?
            }
            _ => return Err(libc::ENOSYS),
        };
        futex::wait(live_word(), value, deadline).map(|()| 0)
    })
}

/// Waits until `change` gives a new value for `word`, and stores that.
fn acquire(word: &AtomicU32, may_wait: bool, change: impl Fn(u32) -> Option<u32>) -> Result<()> {
    loop {
        let value: u32 = word.load(Relaxed);
        if let Some(changed) = change(value) {
            word.store(changed, Relaxed);
            return Ok(());
        }
        require(may_wait, libc::EBUSY)?;
        futex::wait(word, value, None)?;
    }
}

impl Mutex {
    fn lock(&self, may_wait: bool) -> Result<()> {
        let id: u32 = tls::thread_id() as u32;
        let may_nest = self.kind == libc::PTHREAD_MUTEX_RECURSIVE && self.owner.load(Relaxed) == id;
        acquire(&self.depth, may_wait, |depth| {
            (depth == 0 || may_nest).then_some(depth + 1)
        })?;
        self.owner.store(id, Relaxed);
        Ok(())
    }

    fn unlock(&self) -> Result<()> {
        require(self.depth.load(Relaxed) > 0, libc::EPERM)?;
        if self.depth.fetch_sub(1, Relaxed) == 1 {
            self.owner.store(0, Relaxed);
            futex::wake(&self.depth, 1);
        }
        Ok(())
    }
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_init(place: Out<'_, Mutex>, kind: Option<&c_int>) -> c_int {
    give(
        place,
        Mutex {
            kind: kind.copied().unwrap_or(0),
            ..Mutex::default()
        },
    );
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_lock(mutex: &Mutex) -> c_int {
    call_for_errno(|| mutex.lock(true))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    call_for_errno(|| mutex.lock(false))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    call_for_errno(|| mutex.unlock())
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_init(place: Out<'_, Condition>, clock: Option<&clockid_t>) -> c_int {
    give(
        place,
        Condition {
            word: AtomicU32::new(0),
            clock: clock.copied().unwrap_or(CLOCK_REALTIME),
        },
    );
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_timedwait(
    condition: &Condition,
    mutex: &Mutex,
    time: Option<&timespec>,
) -> c_int {
    call_for_errno(|| {
        let deadline: Option<Instant> =
            time.map_or(Ok(None), |time| time::deadline_at(condition.clock, time))?;
        mutex.unlock()?;
        let result: Result<()> = futex::wait(&condition.word, 0, deadline);
        mutex.lock(true).and(result)
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_wait(condition: &Condition, mutex: &Mutex) -> c_int {
    pthread_cond_timedwait(condition, mutex, None)
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_signal(condition: &Condition) -> c_int {
    enter(|| futex::wake(&condition.word, 1));
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_cond_broadcast(condition: &Condition) -> c_int {
    enter(|| futex::wake(&condition.word, usize::MAX));
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_rdlock(lock: &AtomicU32) -> c_int {
    call_for_errno(|| acquire(lock, true, |readers| readers.checked_add(1)))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_wrlock(lock: &AtomicU32) -> c_int {
    call_for_errno(|| acquire(lock, true, |readers| (readers == 0).then_some(WRITER)))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_rwlock_unlock(lock: &AtomicU32) -> c_int {
    call_for_errno(|| {
        acquire(lock, false, |holders| {
            if holders == WRITER {
                Some(0)
            } else {
                holders.checked_sub(1)
            }
        })?;
        futex::wake(lock, usize::MAX);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_once(state: &AtomicU32, routine: extern "C" fn()) -> c_int {
    let is_first: bool = enter(|| {
        while futex::wait(state, ONCE_RUNNING, None).is_ok() {}
        state
            .compare_exchange(0, ONCE_RUNNING, Relaxed, Relaxed)
            .is_ok()
    });
    if is_first {
        routine();
        enter(|| {
            state.store(ONCE_DONE, Relaxed);
            futex::wake(state, usize::MAX);
        });
    }
    0
}
