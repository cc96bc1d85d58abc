//! Clocks, sleeping and time limits.

use crate::task::{self, Alarm};
use crate::{Error, Result, machine};
use core::pin::Pin;
use core::task::{Context, Poll};

pub use core::time::Duration;
pub use eyot_net::Instant;

/// The monotonic clock, which starts at boot.
#[inline]
pub fn now() -> Instant {
    machine::now()
}

/// The time at which this turn of the event loop began. It is cheaper than [`now`].
#[inline]
pub fn recent() -> Instant {
    task::turn_began()
}

/// The time since 1970, UTC.
#[inline]
pub fn wall_clock() -> Duration {
    machine::wall_clock()
}

/// Waits for at least `duration`.
#[inline]
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(now() + duration)
}

/// Waits until `deadline`.
#[inline]
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep(Alarm::new(deadline))
}

/// Gives up on `future` after `duration`, with [`Error::Elapsed`].
///
/// It is cheap enough to put around every read.
pub fn timeout<F: Future>(
    duration: Duration,
    future: F,
) -> impl Future<Output = Result<F::Output>> {
    timeout_at(now() + duration, future)
}

/// Gives up on `future` at `deadline`, with [`Error::Elapsed`].
pub fn timeout_at<F: Future>(
    deadline: Instant,
    future: F,
) -> impl Future<Output = Result<F::Output>> {
    let limit: Sleep = sleep_until(deadline);
    Timeout { future, limit }
}

/// The future of [`sleep`].
///
/// A hand-written future that holds one must poll it each time that it returns `Pending`.
#[derive(Debug)]
#[must_use = "a sleep does nothing unless it is awaited"]
pub struct Sleep(Alarm);

impl Sleep {
    /// When the sleep ends.
    pub fn deadline(&self) -> Instant {
        self.0.deadline()
    }

    /// Moves the end, from the next poll on.
    #[inline]
    pub fn reset(&mut self, deadline: Instant) {
        self.0 = Alarm::new(deadline);
    }
}

impl Future for Sleep {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if self.0.deadline() <= recent() {
            return Poll::Ready(());
        }
        self.0.set(context.waker());
        Poll::Pending
    }
}

pin_project_lite::pin_project! {
    struct Timeout<F> {
        #[pin]
        future: F,
        limit: Sleep,
    }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        match this.future.poll(context) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => Pin::new(this.limit)
                .poll(context)
                .map(|()| Err(Error::Elapsed)),
        }
    }
}
