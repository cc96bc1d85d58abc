//! `getsockopt` and `setsockopt`. The plain numbers are in `net::options`.

use super::socket::as_socket;
use crate::abi::{Input, ValueResult};
use crate::errno::{Result, require};
use crate::file::{OpenFile, table};
use crate::gate::call;
use crate::net::options::SocketOptions;
use crate::net::socket::Socket;
use crate::net::stream::StreamSocket;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::cell::Cell;
use core::ffi::c_int;
use core::time::Duration;
use libc::{SO_LINGER, SO_RCVTIMEO, SO_SNDTIMEO, SOL_SOCKET, socklen_t};

fn timeout(open: &OpenFile, name: c_int) -> &Cell<Option<Duration>> {
    if name == SO_RCVTIMEO {
        &open.read_timeout
    } else {
        &open.write_timeout
    }
}

/// The field of `N` bytes that has this `index` in a structure of such fields.
fn field<const N: usize>(bytes: &[u8], index: usize) -> Result<[u8; N]> {
    bytes.as_chunks().0.get(index).copied().ok_or(libc::EINVAL)
}

#[unsafe(no_mangle)]
pub extern "C" fn setsockopt(
    descriptor: c_int,
    level: c_int,
    name: c_int,
    value: Input<'_, u8, socklen_t>,
) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        let socket: &dyn Socket = as_socket(&open)?;
        let mut options: SocketOptions = socket.options();
        let int = |index: usize| field(value.get(), index).map(c_int::from_ne_bytes);
        let long = |index: usize| field(value.get(), index).map(u64::from_ne_bytes);
        match (level, name) {
            (SOL_SOCKET, SO_RCVTIMEO | SO_SNDTIMEO) => {
                require(long(1)? < 1_000_000, libc::EINVAL)?;
                let time = Duration::new(long(0)?, long(1)? as u32 * 1000);
                timeout(&open, name).set(Some(time).filter(|time| !time.is_zero()));
            }
            (SOL_SOCKET, SO_LINGER) => options.linger = (int(0)? != 0).then_some(int(1)?),
            _ => options.set(level, name, int(0)?)?,
        }
        socket.set_options(options)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn getsockopt(
    descriptor: c_int,
    level: c_int,
    name: c_int,
    place: ValueResult<'_>,
) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        let mut value: Vec<u8> = match (level, name) {
            (SOL_SOCKET, SO_RCVTIMEO | SO_SNDTIMEO) => {
                let time: Duration = timeout(&open, name).get().unwrap_or_default();
                [time.as_secs(), time.subsec_micros().into()]
                    .map(u64::to_ne_bytes)
                    .concat()
            }
            (SOL_SOCKET, SO_LINGER) => {
                let linger: Option<c_int> = as_socket(&open)?.options().linger;
                [linger.is_some().into(), linger.unwrap_or(0)]
                    .map(c_int::to_ne_bytes)
                    .concat()
            }
            _ => get_number(&open, level, name)?.to_ne_bytes().into(),
        };
        value.truncate(place.capacity());
        place.give(&value);
        Ok(())
    })
}

fn get_number(open: &OpenFile, level: c_int, name: c_int) -> Result<c_int> {
    let (socket, stream): (&dyn Socket, Option<&StreamSocket>) =
        (as_socket(open)?, open.downcast());
    Ok(match (level, name) {
        (SOL_SOCKET, libc::SO_ERROR) => socket.take_error().unwrap_or(0),
        (SOL_SOCKET, libc::SO_DOMAIN) => socket.family().number(),
        (SOL_SOCKET, libc::SO_TYPE) => stream.map_or(libc::SOCK_DGRAM, |_| libc::SOCK_STREAM),
        (SOL_SOCKET, libc::SO_PROTOCOL) => stream.map_or(libc::IPPROTO_UDP, |_| libc::IPPROTO_TCP),
        (SOL_SOCKET, libc::SO_ACCEPTCONN) => stream.is_some_and(StreamSocket::is_listening).into(),
        _ => socket.options().get(level, name)?,
    })
}
