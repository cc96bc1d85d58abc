//! What only an image has. On the host, where this crate is linted and tested, aws-lc would take
//! minutes to compile and the C library would replace the real one.

#[cfg(eyot_std)]
pub use {
    eyot_libc::native::{init as init_libc, look_up},
    rustls::crypto::aws_lc_rs::{Ticketer, default_provider},
};

#[cfg(not(eyot_std))]
pub use host::*;

/// The same signatures. Nothing calls them, as the kernel refuses to start on the host.
#[cfg(not(eyot_std))]
mod host {
    use rustls::crypto::CryptoProvider;
    use rustls::server::ProducesTickets;
    use std::net::IpAddr;
    use std::sync::Arc;

    pub struct Ticketer;

    impl Ticketer {
        #[expect(clippy::new_ret_no_self, reason = "rustls's has this signature")]
        pub fn new() -> Result<Arc<dyn ProducesTickets>, rustls::Error> {
            no_image()
        }
    }

    pub fn default_provider() -> CryptoProvider {
        no_image()
    }

    pub fn init_libc() {
        no_image()
    }

    pub async fn look_up(_name: &str) -> Result<Vec<IpAddr>, &'static str> {
        no_image()
    }

    fn no_image() -> ! {
        unreachable!("this needs a booted image")
    }
}
