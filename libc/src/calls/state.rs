//! Eyot's own two functions, for the state disk. A program that calls neither has no disk driver.

use crate::abi::{Input, Output, copy_truncated};
use crate::errno::{Errno, Result, require};
use crate::gate::call;
use crate::shared::Shared;
use crate::thread::WaitList;
use crate::thread::scheduler;
use core::cell::Cell;
use core::pin::pin;
use core::task::{Context, Poll, Waker};
use eyot_format::state::SaveError;
use eyot_kernel::platform::{DiskError, State};
use eyot_kernel::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Default)]
enum Slot {
    Unopened,
    /// A thread has taken the state out.
    #[default]
    InUse,
    Open(Option<State>),
}

static SLOT: Shared<Cell<Slot>> = Shared(Cell::new(Slot::Unopened));
static WAITERS: Shared<WaitList> = Shared(WaitList::new());

/// Copies out what was last saved, and gives its length.
#[unsafe(no_mangle)]
extern "C" fn eyot_state_load(buffer: Output<'_>) -> isize {
    call(|| {
        with_state(|state| {
            let length: usize = copy_truncated(buffer.get(), state.contents());
            require(length == state.contents().len(), libc::ERANGE).map(|()| length)
        })
    })
}

/// Replaces what was saved, and returns once that would survive a power cut.
#[unsafe(no_mangle)]
extern "C" fn eyot_state_save(bytes: Input<'_>) -> isize {
    call(|| with_state(|state| block_on(state.save(bytes.get())).map_err(errno_of)))
}

fn errno_of(error: SaveError<DiskError>) -> Errno {
    match error {
        SaveError::TooLong => libc::EFBIG,
        SaveError::Disk(DiskError::ReadOnly) => libc::EROFS,
        SaveError::Disk(_) => libc::EIO,
    }
}

/// Runs `action` once no other thread has the state. The first call looks for the disk.
fn with_state<T>(action: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
    let take = || Some(SLOT.take()).filter(|slot| !matches!(slot, Slot::InUse));
    let mut state: Option<State> = match WAITERS.wait_for(None, take) {
        Some(Slot::Open(state)) => state,
        _ => block_on(State::open()),
    };
    let result: Result<T> = state.as_mut().ok_or(libc::ENODEV).and_then(action);
    SLOT.set(Slot::Open(state));
    WAITERS.wake_all();
    result
}

/// The disk is polled, so its futures wait only for time, and need no waker.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        match future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(output) => return output,
            Poll::Pending => scheduler::sleep_until(scheduler::deadline_after(POLL_INTERVAL)),
        }
    }
}
