//! Disks, on virtio-blk and virtio-scsi. They hold only the state, so they are polled.

mod block;
mod error;
mod queue;
mod scsi;

use super::discover;
use super::transport::Transport;
use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::fmt;
pub use error::DiskError;
use eyot_format::state::Disk;
use queue::{Data, MAX_TRANSFER, Queue};
use virtio_drivers::transport::DeviceType;

pub struct VirtioDisk {
    /// The disks of one SCSI controller share it.
    queue: Rc<Queue>,
    /// `None` on virtio-blk.
    unit: Option<scsi::Unit>,
    length: u64,
    is_read_only: bool,
}

/// Starts every disk. It can be called only once, since Firecracker cannot start a device twice.
pub async fn find_disks() -> Vec<VirtioDisk> {
    let mut disks: Vec<VirtioDisk> = Vec::new();
    for transport in open_all(DeviceType::Block, "virtio-blk") {
        match block::start(transport) {
            Ok(disk) => disks.push(disk),
            Err(error) => log::warn!("virtio-blk: {error}"),
        }
    }
    for transport in open_all(DeviceType::ScsiHost, "virtio-scsi") {
        match scsi::start(transport).await {
            Ok(found) => disks.extend(found),
            Err(error) => log::warn!("virtio-scsi: {error}"),
        }
    }
    disks
}

fn open_all(kind: DeviceType, name: &str) -> Vec<Box<dyn Transport>> {
    discover::open_all(kind)
        .into_iter()
        .filter_map(|opened| {
            opened
                .inspect_err(|error| log::warn!("{name}: {error}"))
                .ok()
        })
        .collect()
}

impl VirtioDisk {
    pub fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    /// A transfer, or with no data a flush.
    async fn request(&self, offset: u64, data: Data<'_>) -> Result<(), DiskError> {
        match self.unit {
            None => block::request(&self.queue, offset, data).await,
            Some(unit) => unit.request(&self.queue, offset, data).await,
        }
    }
}

impl Disk for VirtioDisk {
    type Error = DiskError;

    fn length(&self) -> u64 {
        self.length
    }

    async fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<(), DiskError> {
        let offsets = (offset..).step_by(MAX_TRANSFER);
        for (offset, part) in offsets.zip(buffer.chunks_mut(MAX_TRANSFER)) {
            self.request(offset, Data::In(part)).await?;
        }
        Ok(())
    }

    async fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), DiskError> {
        if self.is_read_only {
            return Err(DiskError::ReadOnly);
        }
        let offsets = (offset..).step_by(MAX_TRANSFER);
        for (offset, part) in offsets.zip(bytes.chunks(MAX_TRANSFER)) {
            self.request(offset, Data::Out(part)).await?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), DiskError> {
        if self.is_read_only {
            return Ok(());
        }
        self.request(0, Data::None).await
    }
}

impl fmt::Display for VirtioDisk {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.unit {
            None => write!(formatter, "virtio-blk on {}", self.queue),
            Some(unit) => write!(formatter, "virtio-scsi {unit} on {}", self.queue),
        }
    }
}
