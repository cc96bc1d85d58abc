//! Making, connecting and using sockets.

use super::descriptor::{self, Gather, Scatter};
use crate::abi::{Input, Out, Output, ValueResult};
use crate::errno::{Result, require, warn_once};
use crate::file::{File, OpenFile, table};
use crate::gate::call;
use crate::net::address::Family;
use crate::net::datagram::DatagramSocket;
use crate::net::socket::{Received, Socket};
use crate::net::stream::StreamSocket;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ffi::c_int;
use core::net::SocketAddr;
use libc::socklen_t;

const TYPE_FLAGS: c_int = libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;

type Address<'a> = Input<'a, u8, socklen_t>;

/// A `msghdr`, as `sendmsg` uses it.
#[repr(C)]
pub struct OutgoingMessage<'a> {
    address: Address<'a>,
    parts: Gather<'a, usize>,
    control: Input<'a>,
}

/// A `msghdr`, as `recvmsg` uses it.
#[repr(C)]
pub struct IncomingMessage<'a> {
    address: Output<'a, u8, socklen_t>,
    parts: Scatter<'a, usize>,
    control: Output<'a>,
    flags: c_int,
}

pub fn as_socket(open: &OpenFile) -> Result<&dyn Socket> {
    match open.downcast::<StreamSocket>() {
        Some(stream) => Ok(stream),
        None => Ok(open.downcast::<DatagramSocket>().ok_or(libc::ENOTSOCK)?),
    }
}

fn as_stream(open: &OpenFile) -> Result<&StreamSocket> {
    as_socket(open)?;
    open.downcast().ok_or(libc::EOPNOTSUPP)
}

fn with_socket<T>(descriptor: c_int, action: impl FnOnce(&dyn Socket) -> Result<T>) -> Result<T> {
    action(as_socket(&*table::get(descriptor)?)?)
}

fn refuse<T>(domain: c_int, kind: c_int) -> Result<T> {
    warn_once!(
        "sockets of family {domain} and type {kind} are not supported: only TCP, UDP and Unix stream pairs are"
    );
    Err(if matches!(domain, libc::AF_INET | libc::AF_INET6) {
        libc::EPROTONOSUPPORT
    } else {
        libc::EAFNOSUPPORT
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn socket(domain: c_int, kind: c_int, protocol: c_int) -> isize {
    call(|| {
        let family: Option<Family> = [Family::V4, Family::V6]
            .into_iter()
            .find(|family| family.number() == domain);
        let file: Rc<dyn File> = match (family, kind & !TYPE_FLAGS, protocol) {
            (Some(family), libc::SOCK_STREAM, 0 | libc::IPPROTO_TCP) => {
                Rc::new(StreamSocket::new(family))
            }
            (Some(family), libc::SOCK_DGRAM, 0 | libc::IPPROTO_UDP) => DatagramSocket::new(family),
            (_, kind, _) => return refuse(domain, kind),
        };
        table::open(file, kind)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn socketpair(
    domain: c_int,
    kind: c_int,
    _protocol: c_int,
    place: Out<'_, [c_int; 2]>,
) -> isize {
    call(|| match (domain, kind & !TYPE_FLAGS) {
        (libc::AF_UNIX, libc::SOCK_STREAM) => {
            descriptor::open_pair(StreamSocket::unix_pair().map(Rc::new), kind, place)
        }
        (_, kind) => refuse(domain, kind),
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn bind(descriptor: c_int, address: Address<'_>) -> isize {
    call(|| {
        with_socket(descriptor, |socket| {
            socket.bind(socket.family().decode(address.get())?)
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn listen(descriptor: c_int) -> isize {
    call(|| as_stream(&*table::get(descriptor)?)?.listen())
}

#[unsafe(no_mangle)]
pub extern "C" fn accept4(descriptor: c_int, address: ValueResult<'_>, flags: c_int) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        let listener: &StreamSocket = as_stream(&open)?;
        let (stream, peer) = open.retry(true, open.read_timeout.get(), || listener.accept())?;
        address.give(&listener.family().encode(peer));
        table::open(Rc::new(stream), flags)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn accept(descriptor: c_int, address: ValueResult<'_>) -> isize {
    accept4(descriptor, address, 0)
}

#[unsafe(no_mangle)]
pub extern "C" fn connect(descriptor: c_int, address: Address<'_>) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        let socket: &dyn Socket = as_socket(&open)?;
        match socket.connect(socket.family().decode(address.get())?) {
            Err(libc::EINPROGRESS) if !open.is_nonblocking.get() => {
                let stream: &StreamSocket = as_stream(&open)?;
                let result: Result<()> = open.retry(true, open.write_timeout.get(), || {
                    stream.finish_connecting()
                });
                result.map_err(|errno| {
                    if errno == libc::EAGAIN {
                        libc::EINPROGRESS
                    } else {
                        errno
                    }
                })
            }
            result => result,
        }
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn shutdown(descriptor: c_int, how: c_int) -> isize {
    call(|| {
        require(
            (libc::SHUT_RD..=libc::SHUT_RDWR).contains(&how),
            libc::EINVAL,
        )?;
        with_socket(descriptor, |socket| socket.shutdown(how))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn getsockname(descriptor: c_int, address: ValueResult<'_>) -> isize {
    call(|| {
        with_socket(descriptor, |socket| {
            Ok(socket.family().encode(socket.local_address()))
        })
        .map(|bytes| address.give(&bytes))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn getpeername(descriptor: c_int, address: ValueResult<'_>) -> isize {
    call(|| {
        with_socket(descriptor, |socket| {
            Ok(socket.family().encode(socket.peer_address()?))
        })
        .map(|bytes| address.give(&bytes))
    })
}

/// Whether a call with these `flags` may wait.
fn may_wait(flags: c_int) -> Result<bool> {
    if flags & (libc::MSG_OOB | libc::MSG_ERRQUEUE) != 0 {
        warn_once!("MSG_OOB and MSG_ERRQUEUE are not supported");
        return Err(libc::EOPNOTSUPP);
    }
    Ok(flags & libc::MSG_DONTWAIT == 0)
}

fn send_parts<'a>(
    descriptor: c_int,
    parts: impl IntoIterator<Item = &'a [u8]>,
    flags: c_int,
    address: &[u8],
) -> Result<usize> {
    let open: Rc<OpenFile> = table::get(descriptor)?;
    as_socket(&open)?;
    let Some(socket) = open
        .downcast::<DatagramSocket>()
        .filter(|_| !address.is_empty())
    else {
        return open.write(parts, may_wait(flags)?);
    };
    // As on Linux, an IPv6 socket takes a plain IPv4 address here.
    let peer: SocketAddr = socket
        .family()
        .decode(address)
        .or_else(|errno| Family::V4.decode(address).or(Err(errno)))?;
    let bytes: Vec<u8> = Vec::from_iter(parts).concat();
    open.retry(may_wait(flags)?, open.write_timeout.get(), || {
        socket.send_to(&bytes, peer)
    })
}

#[unsafe(no_mangle)]
extern "C" fn send(descriptor: c_int, bytes: Input<'_>, flags: c_int) -> isize {
    call(|| send_parts(descriptor, [bytes.get()], flags, &[]))
}

#[unsafe(no_mangle)]
pub extern "C" fn sendto(
    descriptor: c_int,
    bytes: Input<'_>,
    flags: c_int,
    address: Address<'_>,
) -> isize {
    call(|| send_parts(descriptor, [bytes.get()], flags, address.get()))
}

#[unsafe(no_mangle)]
pub extern "C" fn sendmsg(descriptor: c_int, message: &OutgoingMessage<'_>, flags: c_int) -> isize {
    call(|| {
        if !message.control.get().is_empty() {
            warn_once!("`sendmsg` with control messages is not supported");
            return Err(libc::EINVAL);
        }
        send_parts(
            descriptor,
            message.parts.get().iter().map(|part| part.get()),
            flags,
            message.address.get(),
        )
    })
}

/// A message, as the caller of a `recv` function is told of it.
struct Receipt {
    result: usize,
    is_truncated: bool,
    sender: Vec<u8>,
}

/// Gives the number of bytes that were copied, too.
#[inline]
fn receive(descriptor: c_int, buffer: &mut [u8], flags: c_int) -> Result<(usize, Receipt)> {
    let open: Rc<OpenFile> = table::get(descriptor)?;
    let (socket, may_wait): (&dyn Socket, bool) = (as_socket(&open)?, may_wait(flags)?);
    let peeks = flags & libc::MSG_PEEK != 0;
    let next = |buffer: &mut [u8]| {
        open.retry(may_wait, open.read_timeout.get(), || {
            socket.receive(buffer, peeks)
        })
    };
    let Received { mut length, sender } = next(buffer)?;
    while flags & libc::MSG_WAITALL != 0
        && !peeks
        && sender.is_none()
        && (1..buffer.len()).contains(&length)
    {
        match next(&mut buffer[length..]) {
            Ok(more) if more.length > 0 => length += more.length,
            _ => break,
        }
    }
    let copied: usize = length.min(buffer.len());
    let receipt = Receipt {
        result: if flags & libc::MSG_TRUNC == 0 {
            copied
        } else {
            length
        },
        is_truncated: copied < length,
        sender: sender
            .map(|sender| socket.family().encode(sender))
            .unwrap_or_default(),
    };
    Ok((copied, receipt))
}

#[unsafe(no_mangle)]
extern "C" fn recv(descriptor: c_int, buffer: Output<'_>, flags: c_int) -> isize {
    call(|| receive(descriptor, buffer.get(), flags).map(|(_, receipt)| receipt.result))
}

#[unsafe(no_mangle)]
pub extern "C" fn recvfrom(
    descriptor: c_int,
    buffer: Output<'_>,
    flags: c_int,
    address: ValueResult<'_>,
) -> isize {
    call(|| {
        let (_, receipt) = receive(descriptor, buffer.get(), flags)?;
        address.give(&receipt.sender);
        Ok(receipt.result)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn recvmsg(
    descriptor: c_int,
    message: &mut IncomingMessage<'_>,
    flags: c_int,
) -> isize {
    call(|| {
        let (_, receipt) = descriptor::scatter(message.parts.reborrow(), |buffer| {
            receive(descriptor, buffer, flags)
        })?;
        message.address.shorten_to(&receipt.sender);
        message.control.shorten_to(&[]);
        message.flags = if receipt.is_truncated {
            libc::MSG_TRUNC
        } else {
            0
        };
        Ok(receipt.result)
    })
}
