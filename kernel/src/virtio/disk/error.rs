//! Why a request to a disk failed.

use core::fmt;

/// Why a request to a disk failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiskError {
    /// A write was asked of a disk that takes none.
    ReadOnly,
    /// The device has not answered, and may yet.
    TimedOut,
    /// The device gave this status, or on virtio-scsi this response.
    Device(u8),
    /// A SCSI command ended with this status and sense key.
    Scsi(u8, u8),
    /// Not all of the data was transferred.
    Short,
}

impl fmt::Display for DiskError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ReadOnly => formatter.write_str("the disk is read-only"),
            Self::TimedOut => formatter.write_str("the disk did not answer"),
            Self::Device(status) => write!(formatter, "the disk reported error {status}"),
            Self::Scsi(status, key) => write!(
                formatter,
                "the disk reported SCSI status {status}, sense key {key}"
            ),
            Self::Short => formatter.write_str("the disk transferred only part of the data"),
        }
    }
}
