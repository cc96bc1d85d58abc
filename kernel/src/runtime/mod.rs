//! From a booted machine to a running app.

mod event_loop;
mod spin;

pub use event_loop::block_until;

use crate::time::Duration;
use crate::{drivers, machine, metrics, net, settings, setup, spawn, stop};
use core::fmt::Display;

/// Starts the kernel and runs `app`. [`main!`](crate::main) calls this.
pub fn start<F, E>(app: impl FnOnce() -> F + 'static) -> !
where
    F: Future<Output = Result<(), E>> + 'static,
    E: Display + 'static,
{
    prepare();
    spawn(async move {
        match app().await {
            Ok(()) => stop::begin(Duration::ZERO),
            Err(error) => {
                stop::abort_and_flush().await;
                machine::fail(error)
            }
        }
    });
    event_loop::run()
}

fn prepare() {
    machine::require_guest();
    drivers::install_pvpanic();
    setup::read();
    net::start(drivers::start_nic());
    if let Some(port) = settings().metrics_port {
        metrics::serve(port);
    }
}

/// The size of the heap in bytes, for an app that scales its own limits to the VM.
pub fn heap_size() -> usize {
    machine::memory().heap
}
