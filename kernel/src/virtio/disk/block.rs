//! The block device, virtio-blk (virtio 1.2 §5.2).

use super::VirtioDisk;
use super::error::DiskError;
use super::queue::{Data, Queue, ReplyPlace};
use crate::virtio::error::Error;
use crate::virtio::transport::{Transport, feature_bits};
use alloc::boxed::Box;
use alloc::rc::Rc;
use virtio_spec::blk::{F, S, T};

const VIRTIO_BLK_F_RO: u64 = feature_bits(F::RO.bits());
const VIRTIO_BLK_F_FLUSH: u64 = feature_bits(F::FLUSH.bits());

/// The unit of the capacity and of offsets, whatever the disk's own block size.
const SECTOR: u64 = 512;

pub fn start(transport: Box<dyn Transport>) -> Result<VirtioDisk, Error> {
    let wanted: u64 = VIRTIO_BLK_F_RO | VIRTIO_BLK_F_FLUSH;
    let queue = Queue::start(transport, wanted, 1, ReplyPlace::Last)?;
    let mut sectors: u64 = 0;
    for word in 0..4 {
        sectors |= u64::from(queue.config_word(2 * word)?) << (16 * word);
    }
    Ok(VirtioDisk {
        is_read_only: queue.has_feature(VIRTIO_BLK_F_RO),
        queue: Rc::new(queue),
        unit: None,
        length: sectors.saturating_mul(SECTOR),
    })
}

/// A transfer, or with no data a flush.
pub async fn request(queue: &Queue, offset: u64, mut data: Data<'_>) -> Result<(), DiskError> {
    let kind: T = match data {
        Data::In(_) => T::In,
        Data::Out(_) => T::Out,
        Data::None if queue.has_feature(VIRTIO_BLK_F_FLUSH) => T::Flush,
        // Such a device writes through, or else offers no way to make it (§5.2.6.2).
        Data::None => return Ok(()),
    };
    let mut header: [u8; 16] = [0; 16];
    header[..4].copy_from_slice(&(kind as u32).to_le_bytes());
    header[8..].copy_from_slice(&(offset / SECTOR).to_le_bytes());
    let mut status: [u8; 1] = [0];
    queue.exchange(&header, &mut data, &mut status).await?;
    match status {
        [status] if status == S::Ok as u8 => Ok(()),
        [status] => Err(DiskError::Device(status)),
    }
}
