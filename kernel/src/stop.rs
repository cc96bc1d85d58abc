//! Stopping gracefully, when the power button is pressed or the app returns.
//!
//! 1. `/healthz` starts to fail. After the power button, all else goes on for `stop.delay`.
//! 2. Listeners close, and [`is_stopping`] turns true. `accept` hands out the connections that
//!    were waiting, and then never returns.
//! 3. Once every stream is dropped and its data acknowledged, the VM powers off. Connections
//!    that are still open after `stop.timeout` are reset.
//!
//! So an app needs no code to finish its replies. It only has to let go of idle connections, for
//! which there is [`until_stop`].

use crate::machine::{self, local::local};
use crate::task::{self, Alarm};
use crate::time::{Duration, Instant, sleep, timeout};
use crate::{console, net, settings, spawn};
use core::cell::Cell;
use core::pin::Pin;
use core::task::{Context, Poll};

/// How often a stopping guest looks whether it is done.
const CHECK_INTERVAL: Duration = Duration::from_millis(5);
/// The time given to the NIC to send the last frames.
const LAST_FRAMES: Duration = Duration::from_millis(10);
/// The time given to a busy NIC to take the resets, and to the serial port to take queued lines.
const LAST_OUTPUT: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Running,
    Announced,
    Draining,
}

local! {
    static PHASE: Cell<Phase> = Cell::new(Phase::Running);
}

/// Whether the app should wind down. Every task is woken when this turns true.
#[inline]
pub fn is_stopping() -> bool {
    PHASE.with(Cell::get) == Phase::Draining
}

/// Runs `future`, but gives `None` instead of waiting for it once the guest is stopping.
pub fn until_stop<F: Future>(future: F) -> impl Future<Output = Option<F::Output>> {
    let alarm = Alarm::new(Instant::from_micros(u64::MAX));
    UntilStop { future, alarm }
}

pin_project_lite::pin_project! {
    struct UntilStop<F> {
        #[pin]
        future: F,
        // It never rings, but the stop wakes all who wait for an alarm.
        alarm: Alarm,
    }
}

impl<F: Future> Future for UntilStop<F> {
    type Output = Option<F::Output>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        match this.future.poll(context) {
            Poll::Ready(output) => Poll::Ready(Some(output)),
            Poll::Pending if is_stopping() => Poll::Ready(None),
            Poll::Pending => {
                this.alarm.set_if_nested(context.waker());
                Poll::Pending
            }
        }
    }
}

pub(crate) fn is_healthy() -> bool {
    PHASE.with(Cell::get) == Phase::Running
}

/// Begins the stop, unless it is under way.
pub(crate) fn begin(delay: Duration) {
    if is_healthy() {
        PHASE.with(|phase| phase.set(Phase::Announced));
        spawn(run(delay));
    }
}

async fn run(delay: Duration) {
    log::info!("stopping");
    sleep(delay).await;
    PHASE.with(|phase| phase.set(Phase::Draining));
    net::stop_listening();
    task::wake_all();
    if timeout(settings().stop_timeout, until(net::is_drained))
        .await
        .is_err()
    {
        log::warn!("connections were still open after stop.timeout, and are cut off");
    }
    wind_up().await;
    log::info!("stopped");
    machine::power_off()
}

/// Ends every other task, resets the connections that are left, and lets the last output leave.
pub(crate) async fn wind_up() {
    // This comes first, as dropping a stream would pass off a cut-off reply as whole.
    timeout(LAST_OUTPUT, until(net::abort_connections))
        .await
        .ok();
    task::abort_others();
    sleep(LAST_FRAMES).await;
    timeout(LAST_OUTPUT, until(console::is_empty)).await.ok();
}

async fn until(condition: fn() -> bool) {
    while !condition() {
        sleep(CHECK_INTERVAL).await;
    }
}
