//! The `embedded-io-async` traits, through which `no_std` protocol crates use a stream.

use super::{NetworkError, TcpStream};
use crate::{Error, Result};
use embedded_io_async::{ErrorKind, ErrorType, Read, Write};

impl embedded_io_async::Error for Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Elapsed | Self::Network(NetworkError::TimedOut) => ErrorKind::TimedOut,
            Self::Network(error) => match error {
                NetworkError::AddressInUse => ErrorKind::AddrInUse,
                NetworkError::AddressNotAvailable => ErrorKind::AddrNotAvailable,
                NetworkError::InvalidAddress | NetworkError::InvalidOption => {
                    ErrorKind::InvalidInput
                }
                NetworkError::OutOfMemory => ErrorKind::OutOfMemory,
                NetworkError::ConnectionRefused => ErrorKind::ConnectionRefused,
                NetworkError::ConnectionReset => ErrorKind::ConnectionReset,
                NetworkError::ConnectionAborted => ErrorKind::ConnectionAborted,
                NetworkError::Closing => ErrorKind::BrokenPipe,
                _ => ErrorKind::Other,
            },
            Self::UnexpectedEnd | Self::Cancelled => ErrorKind::Other,
        }
    }
}

/// A shared reference works too, so that one stream can be both a reader and a writer.
macro_rules! implement_io {
    ($stream:ty) => {
        impl ErrorType for $stream {
            type Error = Error;
        }

        impl Read for $stream {
            async fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
                TcpStream::read(self, buffer).await
            }
        }

        impl Write for $stream {
            async fn write(&mut self, bytes: &[u8]) -> Result<usize> {
                TcpStream::write(self, bytes).await
            }

            async fn flush(&mut self) -> Result<()> {
                TcpStream::flush(self).await
            }
        }
    };
}

implement_io!(TcpStream);
implement_io!(&TcpStream);
