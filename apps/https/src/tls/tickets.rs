//! The keys of session tickets. rustls replaces them every six hours, and a clone of the VM gets
//! new ones at once.

use crate::guest::Ticketer;
use eyot_kernel::platform;
use rustls::Error;
use rustls::server::ProducesTickets;
use std::sync::{Arc, Mutex};

/// It changes when the VM is paused, cloned or moved.
type Epoch = ([u64; 2], u32);

#[derive(Debug)]
pub struct Tickets(Mutex<(Epoch, Arc<dyn ProducesTickets>)>);

fn epoch() -> Epoch {
    (platform::generation(), platform::resume_count())
}

impl Tickets {
    pub fn new() -> Result<Self, Error> {
        Ok(Self(Mutex::new((epoch(), Ticketer::new()?))))
    }

    fn keys(&self) -> Option<Arc<dyn ProducesTickets>> {
        let current: &mut (Epoch, Arc<dyn ProducesTickets>) = &mut *self.0.lock().ok()?;
        if current.0 != epoch() {
            *current = (epoch(), Ticketer::new().ok()?);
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
