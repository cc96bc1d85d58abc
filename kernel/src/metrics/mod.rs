//! Counters for Prometheus. With `metrics.port` set, `/metrics` shows the app's and the kernel's.
//!
//! ```
//! use eyot_kernel::metrics::{self, Counter};
//!
//! static GREETINGS: Counter = Counter::new();
//!
//! metrics::register("greetings_total", "Greetings sent.", &[], &GREETINGS);
//! GREETINGS.increment();
//! ```

mod exposition;
mod kernel;
mod registry;
pub(crate) mod request;
mod server;

#[doc(hidden)]
pub use exposition::{Exposition, Kind};
#[doc(hidden)]
pub use registry::describe_with;
pub use registry::{Counter, register};
pub(crate) use server::serve;
