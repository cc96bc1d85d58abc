//! A queue that carries one request at a time: a command, any data, and a reply.

use super::error::DiskError;
use crate::time::{self, Duration, Instant};
use crate::virtio::dma::Dma;
use crate::virtio::error::Error;
use crate::virtio::ring::{NEXT, Ring, WRITE};
use crate::virtio::transport::Transport;
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::RefCell;
use core::fmt;
use core::mem::ManuallyDrop;

pub const MAX_TRANSFER: usize = 64 << 10;

/// Offsets in the buffer. The data come first, where they are aligned.
const DATA: usize = 0;
const COMMAND: usize = MAX_TRANSFER;
const REPLY: usize = COMMAND + 256;
const BUFFER_LENGTH: usize = REPLY + 256;

/// No reply of either device is all ones, so one that was never written is an error.
const UNWRITTEN: u8 = 0xFF;

/// As long as Linux gives a SCSI command.
const TIMEOUT: Duration = Duration::from_secs(30);
/// Most answers come within this, and so cost no sleep.
const SPIN: Duration = Duration::from_micros(300);
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// A request's data, of at most [`MAX_TRANSFER`] bytes.
pub enum Data<'a> {
    None,
    /// From the device.
    In(&'a mut [u8]),
    /// To the device.
    Out(&'a [u8]),
}

/// Whether the reply comes before the data from the device, as in virtio-scsi, or after them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ReplyPlace {
    First,
    Last,
}

pub struct Queue {
    /// Never dropped: a device may still answer a request that timed out, and not all can be reset.
    device: ManuallyDrop<RefCell<Device>>,
    features: u64,
    reply_place: ReplyPlace,
}

struct Device {
    transport: Box<dyn Transport>,
    /// The last carries the requests.
    rings: Vec<Ring>,
    buffer: Dma,
}

impl Queue {
    /// Starts a device with `count` queues, and uses the last.
    pub fn start(
        mut transport: Box<dyn Transport>,
        wanted: u64,
        count: u16,
        reply_place: ReplyPlace,
    ) -> Result<Self, Error> {
        let offered: u64 = transport.begin()?;
        let features: u64 = transport.negotiate(offered, wanted)?;
        let rings: Vec<Ring> = (0..count)
            .map(|queue| transport.add_ring(queue, 4, 16, features))
            .collect::<Result<_, _>>()?;
        let buffer = Dma::zeroed(BUFFER_LENGTH)?;
        transport.finish();
        Ok(Self {
            device: ManuallyDrop::new(RefCell::new(Device {
                transport,
                rings,
                buffer,
            })),
            features,
            reply_place,
        })
    }

    pub fn has_feature(&self, feature: u64) -> bool {
        self.features & feature != 0
    }

    pub fn config_word(&self, offset: usize) -> Result<u16, Error> {
        let word: Option<u16> = self.device.borrow().transport.config_word(offset);
        word.ok_or(Error::BadRegisters)
    }

    /// Sends a request, and waits for the device to fill in `reply` and any data.
    pub async fn exchange(
        &self,
        command: &[u8],
        data: &mut Data<'_>,
        reply: &mut [u8],
    ) -> Result<(), DiskError> {
        // An abandoned request still owns the buffer, and must not be overtaken.
        self.wait_until_idle().await?;
        self.device
            .borrow_mut()
            .submit(command, data, reply.len(), self.reply_place);
        self.wait_until_idle().await?;
        let buffer: &Dma = &self.device.borrow().buffer;
        reply.copy_from_slice(buffer.bytes(REPLY, reply.len()));
        if let Data::In(bytes) = data {
            bytes.copy_from_slice(buffer.bytes(DATA, bytes.len()));
        }
        Ok(())
    }

    async fn wait_until_idle(&self) -> Result<(), DiskError> {
        // Counting polls, and not the time, leaves out a pause of the whole VM.
        let mut polls = 0..TIMEOUT.as_millis() / POLL_INTERVAL.as_millis();
        let mut spin_end: Option<Instant> = None;
        while !self.device.borrow_mut().reap() {
            let now: Instant = time::now();
            if now >= *spin_end.get_or_insert(now + SPIN) {
                polls.next().ok_or(DiskError::TimedOut)?;
                time::sleep(POLL_INTERVAL).await;
            }
        }
        Ok(())
    }
}

impl Device {
    /// Each part has its own descriptor, as a legacy device requires (virtio 1.2 §2.7.4.3).
    fn submit(&mut self, command: &[u8], data: &Data<'_>, reply_length: usize, place: ReplyPlace) {
        self.buffer.write(COMMAND, command);
        self.buffer.write(REPLY, &[UNWRITTEN; 256][..reply_length]);
        let command: (usize, usize, u16) = (COMMAND, command.len(), 0);
        let reply: (usize, usize, u16) = (REPLY, reply_length, WRITE);
        let parts: &[(usize, usize, u16)] = match (data, place) {
            (Data::None, _) => &[command, reply],
            (Data::In(bytes), ReplyPlace::First) => &[command, reply, (DATA, bytes.len(), WRITE)],
            (Data::In(bytes), ReplyPlace::Last) => &[command, (DATA, bytes.len(), WRITE), reply],
            (Data::Out(bytes), _) => {
                self.buffer.write(DATA, bytes);
                &[command, (DATA, bytes.len(), 0), reply]
            }
        };
        let queue: usize = self.rings.len() - 1;
        let ring: &mut Ring = &mut self.rings[queue];
        for (index, &(offset, length, flags)) in parts.iter().enumerate() {
            let next: u16 = if index + 1 < parts.len() { NEXT } else { 0 };
            ring.describe(
                index as u16,
                self.buffer.address(offset),
                length,
                flags | next,
            );
        }
        ring.offer(0);
        ring.publish();
        self.transport.notify(queue as u16);
    }

    /// Takes the answer if it has come, and returns whether the device now holds no request.
    fn reap(&mut self) -> bool {
        let ring: &mut Ring = self.rings.last_mut().expect("a device has a queue");
        if ring.outstanding() != 0 && ring.pending() != 0 {
            ring.take();
        }
        ring.outstanding() == 0
    }
}

impl fmt::Display for Queue {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.device.borrow().transport.fmt(formatter)
    }
}
