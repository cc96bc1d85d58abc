//! The keys of session tickets. rustls replaces them every six hours, and a clone of the VM gets
//! new ones at once.

use crate::guest::Ticketer;
use eyot_kernel::platform::CloneEpoch;
use rustls::Error;
use rustls::server::ProducesTickets;
use std::sync::{Arc, Mutex};

#[derive(Debug)]
pub struct Tickets(Mutex<(CloneEpoch, Arc<dyn ProducesTickets>)>);

impl Tickets {
    pub fn new() -> Result<Self, Error> {
        Ok(Self(Mutex::new((CloneEpoch::current(), Ticketer::new()?))))
    }

    fn keys(&self) -> Option<Arc<dyn ProducesTickets>> {
        let current: &mut (CloneEpoch, Arc<dyn ProducesTickets>) = &mut *self.0.lock().ok()?;
        if current.0 != CloneEpoch::current() {
            *current = (CloneEpoch::current(), Ticketer::new().ok()?);
        }
        Some(current.1.clone())
    }
}

impl ProducesTickets for Tickets {
    fn enabled(&self) -> bool {
        true
    }

    fn lifetime(&self) -> u32 {
        self.keys().map_or(0, |keys| keys.lifetime())
    }

    fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>> {
        self.keys()?.encrypt(plain)
    }

    fn decrypt(&self, cipher: &[u8]) -> Option<Vec<u8>> {
        self.keys()?.decrypt(cipher)
    }
}
