//! Work that needs the machine's own network, from a test that is in a namespace.

use std::panic::{self, AssertUnwindSafe};
use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::thread;

type Job = Box<dyn FnOnce() + Send>;

/// A thread that is started before any namespace is entered, and so stays on the real network.
pub(crate) static OUTSIDE: LazyLock<Sender<Job>> = LazyLock::new(|| {
    let (sender, jobs) = mpsc::channel::<Job>();
    thread::spawn(move || jobs.into_iter().for_each(|job| drop(thread::spawn(job))));
    sender
});

/// Does `job` outside any [`Network`](crate::Network), where package registries can be reached.
pub fn outside<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, result) = mpsc::channel::<thread::Result<T>>();
    let job: Job = Box::new(move || drop(sender.send(panic::catch_unwind(AssertUnwindSafe(job)))));
    OUTSIDE.send(job).expect("the outside thread never ends");
    // The panic is raised again so that its message is shown with the test that it belongs to.
    result
        .recv()
        .expect("every job reports")
        .unwrap_or_else(|cause| {
            panic!(
                "{}",
                cause
                    .downcast_ref::<String>()
                    .map_or("a job failed", String::as_str)
            )
        })
}
