//! The Eyot unikernel as a library: link it, and the binary is a whole bootable image.
//!
//! An app is an `async fn` over sockets and timers that are named as in Tokio. There is one CPU
//! and no preemption, so tasks need not be `Send`, and may share state through `Rc`.
//!
//! ```no_run
//! use eyot_kernel::{Result, TcpListener, spawn};
//!
//! async fn serve() -> Result<()> {
//!     let listener = TcpListener::bind(13)?;
//!     loop {
//!         let (stream, _peer) = listener.accept().await?;
//!         spawn(async move { stream.write_all(b"hello\n").await });
//!     }
//! }
//! ```
//!
//! [`main!`] names the function that runs at boot.

#![no_std]
#![deny(unsafe_code)]
#![warn(missing_docs)]

extern crate alloc;
// Outside an image, `std` supplies the allocator and the panic handler, so that the kernel and
// its apps build, test and lint like any other crate.
#[cfg(not(eyot_guest))]
extern crate std;

pub mod console;
mod drivers;
mod e1000;
mod entropy;
mod error;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod machine;
mod memory_policy;
pub mod metrics;
pub mod net;
mod nic;
mod paged_array;
mod pci;
mod phase;
#[doc(hidden)]
pub mod platform;
mod runtime;
mod setup;
mod state;
pub mod stop;
mod task;
pub mod time;
mod virtio;

pub use error::{Error, Result};
pub use eyot_format as format;
pub use eyot_format::settings::Settings;
pub use eyot_net::Chunk;
pub use eyot_net::tcp::SendFlags;
pub use log;
pub use net::{TcpListener, TcpStream, UdpSocket};
pub use runtime::heap_size;
#[doc(hidden)]
pub use runtime::{block_until, start};
#[doc(hidden)]
pub use setup::credentials;
pub use setup::{settings, site};
pub use task::{JoinHandle, spawn, yield_now};
pub use time::{sleep, timeout};

/// Names the app: an `async fn() -> Result<(), E>`, where `E` is any type that can be displayed.
///
/// If it returns `Ok`, the guest [stops gracefully](stop). An error is printed, and ends the VM
/// with a failure.
#[macro_export]
macro_rules! main {
    ($app:path) => {
        const _: () = {
            #[unsafe(export_name = "main")]
            extern "C" fn eyot_entry() -> ! {
                $crate::start($app)
            }
        };
    };
}
