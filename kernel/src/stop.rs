//! Stopping gracefully, when the power button is pressed or the app returns.
//!
//! 1. `/healthz` starts to fail. After the power button, all else goes on for `stop.delay`.
//! 2. Listeners close, and [`is_stopping`] turns true. `accept` hands out the connections that
//!    were waiting, and then never returns.
//! 3. Once every stream is dropped and its data acknowledged, the VM powers off. Connections
//!    that are still open after `stop.timeout` are reset.
//!
//! So an app needs no code to finish its replies. It only has to close idle connections, for
//! which there is [`until_stop`].

pub use crate::phase::is_stopping;

use crate::phase::{self, Phase};
use crate::task::{self, Alarm};
use crate::time::{Duration, Instant, sleep, timeout};
use crate::{console, machine, net, settings, spawn};
use core::pin::Pin;
use core::task::{Context, Poll};

/// How often a stopping guest checks whether it is done.
const CHECK_INTERVAL: Duration = Duration::from_millis(5);
/// The time given to the NIC to send the last frames.
const TRANSMIT_GRACE: Duration = Duration::from_millis(10);
/// The time given to a busy NIC to take the resets, and to the serial port to take queued lines.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// Runs `future`, but gives `None` instead of waiting for it once the guest is stopping.
pub fn until_stop<F: Future>(future: F) -> impl Future<Output = Option<F::Output>> {
    let alarm = Alarm::new(Instant::from_micros(u64::MAX));
    UntilStop { future, alarm }
}

pin_project_lite::pin_project! {
    struct UntilStop<F> {
        #[pin]
        future: F,
        // It never fires, but the stop wakes every waker that has an alarm.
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

/// Begins the stop, unless it is under way.
pub(crate) fn begin(delay: Duration) {
    if phase::is_healthy() {
        phase::set(Phase::Unhealthy);
        spawn(run(delay));
    }
}

async fn run(delay: Duration) {
    log::info!("stopping");
    sleep(delay).await;
    phase::set(Phase::Draining);
    net::stop_listening();
    task::wake_all();
    if timeout(settings().stop_timeout, until(net::is_drained))
        .await
        .is_err()
    {
        log::warn!("connections were still open after stop.timeout, and are cut off");
    }
    abort_and_flush().await;
    log::info!("stopped");
    machine::power_off()
}

/// Ends every other task, resets the connections that are left, and lets the last output leave.
pub(crate) async fn abort_and_flush() {
    // This comes first, as dropping a stream sends a FIN, which makes a cut-off reply look whole.
    timeout(FLUSH_TIMEOUT, until(net::abort_connections))
        .await
        .ok();
    task::abort_others();
    sleep(TRANSMIT_GRACE).await;
    timeout(FLUSH_TIMEOUT, until(console::is_empty)).await.ok();
}

async fn until(condition: fn() -> bool) {
    while !condition() {
        sleep(CHECK_INTERVAL).await;
    }
}
