//! The SCSI host device, virtio-scsi (virtio 1.2 §5.6), and the few commands that a disk needs.

use super::VirtioDisk;
use super::error::DiskError;
use super::queue::{Data, Queue, ReplyPlace};
use crate::virtio::error::Error;
use crate::virtio::transport::Transport;
use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use eyot_format::state::BLOCK;

/// The control queue, the event queue, and the first request queue.
const QUEUES: u16 = 3;
const CONFIG_MAX_TARGET: usize = 30;

/// A request and a response (§5.6.6), with the default lengths of the CDB and the sense data.
const REQUEST_CDB: usize = 19;
const REQUEST_LENGTH: usize = REQUEST_CDB + 32;
const RESPONSE_RESIDUAL: usize = 4;
const RESPONSE_STATUS: usize = 10;
const RESPONSE_CODE: usize = 11;
const RESPONSE_SENSE: usize = 12;
const RESPONSE_LENGTH: usize = RESPONSE_SENSE + 96;
const VIRTIO_SCSI_S_OK: u8 = 0;

/// Operation codes (SPC-4 and SBC-3).
const INQUIRY: u8 = 0x12;
const MODE_SENSE_6: u8 = 0x1A;
const SYNCHRONIZE_CACHE_10: u8 = 0x35;
const READ_16: u8 = 0x88;
const WRITE_16: u8 = 0x8A;
const READ_CAPACITY_16: [u8; 2] = [0x9E, 0x10];
const REPORT_LUNS: u8 = 0xA0;

/// Statuses, and sense keys.
const GOOD: u8 = 0;
const CHECK_CONDITION: u8 = 2;
const ILLEGAL_REQUEST: u8 = 5;
const UNIT_ATTENTION: u8 = 6;

/// A unit reports each reset or change once, by failing a command.
const MAX_UNIT_ATTENTIONS: usize = 4;

/// INQUIRY's first byte for a direct-access block device that is connected.
const CONNECTED_DISK: u8 = 0;
const ALL_MODE_PAGES: u8 = 0x3F;
const WRITE_PROTECT: u8 = 0x80;

/// A logical unit.
#[derive(Clone, Copy)]
pub struct Unit {
    target: u8,
    lun: u16,
    block_length: u32,
}

/// Starts a controller, and finds its disks.
pub async fn start(transport: Box<dyn Transport>) -> Result<Vec<VirtioDisk>, Error> {
    let queue = Rc::new(Queue::start(transport, 0, QUEUES, ReplyPlace::First)?);
    let max_target: u8 = queue.config_word(CONFIG_MAX_TARGET)?.min(255) as u8;
    let mut disks: Vec<VirtioDisk> = Vec::new();
    for target in 0..=max_target {
        let Some(units) = units_of(&queue, target).await else {
            log::warn!("virtio-scsi on {queue}: {}", DiskError::TimedOut);
            break;
        };
        for unit in units {
            match unit.open(&queue).await {
                Ok(disk) => disks.extend(disk),
                Err(error) => log::warn!("virtio-scsi {unit} on {queue}: {error}"),
            }
        }
    }
    Ok(disks)
}

/// `None` if the controller does not answer.
async fn units_of(queue: &Queue, target: u8) -> Option<Vec<Unit>> {
    let unit = |lun: u16| Unit {
        target,
        lun,
        block_length: 0,
    };
    let mut list: Vec<u8> = vec![0; 512];
    let cdb: [u8; 10] = [REPORT_LUNS, 0, 0, 0, 0, 0, 0, 0, 2, 0];
    match unit(0).command(queue, &cdb, Data::In(&mut list)).await {
        Ok(_) => {}
        Err(DiskError::TimedOut) => return None,
        // The target exists, and every target has a unit 0.
        Err(DiskError::Scsi(..)) => return Some(vec![unit(0)]),
        Err(_) => return Some(Vec::new()),
    }
    let (entries, _): (&[[u8; 8]], &[u8]) = list.as_chunks();
    let count: usize = (u64::from_be_bytes(entries[0]) >> 32) as usize / 8;
    let lun = |entry: &[u8; 8]| u16::from_be_bytes([entry[0] & 0x3F, entry[1]]);
    Some(entries[1..].iter().take(count).map(lun).map(unit).collect())
}

impl Unit {
    /// `None` if the unit is no disk, or its blocks do not divide the state's.
    async fn open(mut self, queue: &Rc<Queue>) -> Result<Option<VirtioDisk>, DiskError> {
        let mut answer: [u8; 36] = [0; 36];
        let cdb: [u8; 5] = [INQUIRY, 0, 0, 0, 36];
        self.command(queue, &cdb, Data::In(&mut answer)).await?;
        if answer[0] != CONNECTED_DISK {
            return Ok(None);
        }

        let mut cdb: [u8; 14] = [0; 14];
        cdb[..2].copy_from_slice(&READ_CAPACITY_16);
        cdb[13] = 32;
        self.command(queue, &cdb, Data::In(&mut answer[..32]))
            .await?;
        let last_block = u64::from_be_bytes(core::array::from_fn(|index| answer[index]));
        self.block_length = u32::from_be_bytes(core::array::from_fn(|index| answer[8 + index]));
        if !BLOCK.is_multiple_of(self.block_length as usize) {
            return Ok(None);
        }

        let cdb: [u8; 5] = [MODE_SENSE_6, 0, ALL_MODE_PAGES, 0, 4];
        let has_mode: bool = self
            .command(queue, &cdb, Data::In(&mut answer[..4]))
            .await
            .is_ok();
        Ok(Some(VirtioDisk {
            queue: Rc::clone(queue),
            unit: Some(self),
            length: last_block
                .saturating_add(1)
                .saturating_mul(self.block_length.into()),
            is_read_only: has_mode && answer[2] & WRITE_PROTECT != 0,
        }))
    }

    /// A transfer, or with no data a flush.
    pub async fn request(
        self,
        queue: &Queue,
        offset: u64,
        data: Data<'_>,
    ) -> Result<(), DiskError> {
        let (operation, length): (u8, usize) = match &data {
            Data::In(bytes) => (READ_16, bytes.len()),
            Data::Out(bytes) => (WRITE_16, bytes.len()),
            Data::None => return self.flush(queue).await,
        };
        let mut cdb: [u8; 14] = [0; 14];
        cdb[0] = operation;
        cdb[2..10].copy_from_slice(&(offset / u64::from(self.block_length)).to_be_bytes());
        cdb[10..].copy_from_slice(&(length as u32 / self.block_length).to_be_bytes());
        match self.command(queue, &cdb, data).await? {
            0 => Ok(()),
            _ => Err(DiskError::Short),
        }
    }

    async fn flush(self, queue: &Queue) -> Result<(), DiskError> {
        match self
            .command(queue, &[SYNCHRONIZE_CACHE_10], Data::None)
            .await
        {
            // A disk without a write cache need not know the command.
            Ok(_) | Err(DiskError::Scsi(CHECK_CONDITION, ILLEGAL_REQUEST)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Runs the command whose CDB is `cdb` and then zeros. Returns how many bytes did not move.
    async fn command(
        self,
        queue: &Queue,
        cdb: &[u8],
        mut data: Data<'_>,
    ) -> Result<u32, DiskError> {
        let mut request: [u8; REQUEST_LENGTH] = [0; REQUEST_LENGTH];
        // A single-level LUN, with flat addressing (§5.6.6.1).
        let [high, low]: [u8; 2] = (0x4000 | self.lun).to_be_bytes();
        request[..4].copy_from_slice(&[1, self.target, high, low]);
        request[REQUEST_CDB..][..cdb.len()].copy_from_slice(cdb);
        let mut response: [u8; RESPONSE_LENGTH] = [0; RESPONSE_LENGTH];
        for _ in 0..=MAX_UNIT_ATTENTIONS {
            queue.exchange(&request, &mut data, &mut response).await?;
            if outcome(&response) != Err(DiskError::Scsi(CHECK_CONDITION, UNIT_ATTENTION)) {
                break;
            }
        }
        outcome(&response)
    }
}

fn outcome(response: &[u8; RESPONSE_LENGTH]) -> Result<u32, DiskError> {
    let sense: &[u8] = &response[RESPONSE_SENSE..];
    // Sense data come in a fixed format, or as descriptors (SPC-4 §4.5).
    let is_fixed: bool = sense[0] & 0x7E == 0x70;
    let key: u8 = sense[if is_fixed { 2 } else { 1 }] & 0x0F;
    let residual: [u8; 4] = core::array::from_fn(|index| response[RESPONSE_RESIDUAL + index]);
    match (response[RESPONSE_CODE], response[RESPONSE_STATUS]) {
        (VIRTIO_SCSI_S_OK, GOOD) => Ok(u32::from_le_bytes(residual)),
        (VIRTIO_SCSI_S_OK, status) => Err(DiskError::Scsi(status, key)),
        (code, _) => Err(DiskError::Device(code)),
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "disk {}:{}", self.target, self.lun)
    }
}
