//! From a booted machine to a running app.

pub(crate) mod entropy;
mod event_loop;
mod setup;
mod spin;

pub use setup::{settings, site};

use crate::time::Duration;
use crate::{machine, metrics, net, spawn, stop};
use core::fmt::Display;

/// Where [`main!`](crate::main) hands over the app.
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
                stop::wind_up().await;
                machine::fail(error)
            }
        }
    });
    event_loop::run()
}

fn prepare() {
    machine::require_guest();
    setup::read();
    net::start();
    if let Some(port) = settings().metrics_port {
        metrics::serve(port);
    }
}

/// The size of the heap in bytes, for an app that scales its own limits to the VM.
pub fn heap_size() -> usize {
    machine::memory().heap
}
