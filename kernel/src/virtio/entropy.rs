//! The entropy device, virtio-rng (virtio 1.2 §5.4). It is needed so seldom that it is polled.

use super::discover;
use super::dma::Dma;
use super::error::Error;
use super::ring::{Ring, WRITE};
use super::transport::Transport;
use crate::machine::{self, local::local};
use alloc::boxed::Box;
use core::cell::RefCell;
use core::time::Duration;
use eyot_net::Instant;
use virtio_drivers::transport::DeviceType;

const REQUEST_BYTES: usize = 64;
/// A host may rate-limit entropy, or have none.
const TIMEOUT: Duration = Duration::from_secs(1);

local! {
    /// Kept once started, since Firecracker cannot start a device twice.
    static RNG: RefCell<Option<Rng>> = RefCell::new(None);
}

/// Fills `bytes` from the device. False if there is none, or it did not answer in time.
pub fn entropy(bytes: &mut [u8]) -> bool {
    RNG.with(|slot| {
        let rng: &mut Option<Rng> = &mut slot.borrow_mut();
        if rng.is_none() {
            *rng = find().unwrap_or_else(|error| {
                log::warn!("virtio-rng: {error}");
                None
            });
        }
        let deadline: Instant = machine::now() + TIMEOUT;
        rng.as_mut()
            .is_some_and(|rng| rng.fill(bytes, || machine::now() < deadline))
    })
}

fn find() -> Result<Option<Rng>, Error> {
    discover::open(DeviceType::EntropySource, None)?
        .map(Rng::start)
        .transpose()
}

struct Rng {
    /// First, so that it is dropped, and the device reset, before the ring is freed.
    transport: Box<dyn Transport>,
    ring: Ring,
    buffer: Dma,
}

impl Rng {
    fn start(mut transport: Box<dyn Transport>) -> Result<Self, Error> {
        let offered: u64 = transport.begin()?;
        let features: u64 = transport.negotiate(offered, 0)?;
        let ring: Ring = transport.add_ring(0, 1, 8, features)?;
        let buffer = Dma::zeroed(REQUEST_BYTES)?;
        transport.finish();
        Ok(Self {
            transport,
            ring,
            buffer,
        })
    }

    /// The device may give fewer bytes than were asked for, so this asks until it has enough.
    fn fill(&mut self, mut bytes: &mut [u8], mut in_time: impl FnMut() -> bool) -> bool {
        // The answer to an abandoned request may date from before the VM was cloned.
        if self.ring.outstanding() != 0 && self.ring.pending() != 0 {
            self.ring.take();
        }
        while !bytes.is_empty() && in_time() {
            if self.ring.outstanding() == 0 {
                self.request(bytes.len().min(REQUEST_BYTES));
            }
            if self.ring.pending() == 0 {
                core::hint::spin_loop();
                continue;
            }
            let length: usize = (self.ring.take().length as usize)
                .min(REQUEST_BYTES)
                .min(bytes.len());
            let (filled, rest): (&mut [u8], &mut [u8]) = bytes.split_at_mut(length);
            filled.copy_from_slice(self.buffer.bytes(0, length));
            bytes = rest;
        }
        bytes.is_empty()
    }

    fn request(&mut self, length: usize) {
        self.ring.describe(0, self.buffer.address(0), length, WRITE);
        self.ring.offer(0);
        self.ring.publish();
        self.transport.notify(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::virtio::model::Model;

    fn rng() -> (Model, Rng) {
        let model = Model::modern(0, 8);
        let rng = Rng::start(model.transport()).unwrap();
        (model, rng)
    }

    #[test]
    fn short_answers_are_joined() {
        let (model, mut rng) = rng();
        let mut next = 0;
        let mut bytes = [0; 8];
        assert!(rng.fill(&mut bytes, || {
            if let Some(chain) = model.pop(0) {
                let length = chain.write(&[next, next + 1, next + 2]);
                model.complete(0, chain.head.into(), length as u32);
                next += 3;
            }
            true
        }));
        assert_eq!(bytes, [0, 1, 2, 3, 4, 5, 6, 7]);
    }

    #[test]
    fn a_silent_device_is_given_up_on_and_its_late_answer_discarded() {
        let (model, mut rng) = rng();
        let mut polls = 0..100;
        let mut bytes = [0; 4];
        assert!(!rng.fill(&mut bytes, || polls.next().is_some()));
        model.pop(0).unwrap().write(b"late");
        model.complete(0, 0, 4);
        assert!(rng.fill(&mut bytes, || {
            if let Some(chain) = model.pop(0) {
                chain.write(b"anew");
                model.complete(0, 0, u32::MAX);
            }
            true
        }));
        assert_eq!(&bytes, b"anew");
    }
}
