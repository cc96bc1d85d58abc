//! A record of the frames on a tap, with the kernel's times.

use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use nix::libc::PACKET_OUTGOING;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType,
    recvmsg, setsockopt, socket, sockopt,
};
use nix::sys::time::{TimeSpec, TimeVal};

/// Which way a frame travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the host to the guest.
    ToGuest,
    /// From the guest to the host.
    FromGuest,
}

/// A frame as it crossed the tap.
#[derive(Clone, Debug)]
pub struct Frame {
    /// When, since the Unix epoch.
    pub time: Duration,
    /// Which way.
    pub direction: Direction,
    /// The Ethernet frame.
    pub bytes: Vec<u8>,
}

/// Records until it is dropped. It sees the guest's frames even if they are then lost, and only
/// those of the host's that get through. A bulk transfer may outrun it.
#[derive(Debug)]
pub struct Capture(Arc<Mutex<Vec<Frame>>>);

impl Capture {
    /// Starts recording on a device of the current namespace.
    pub fn start(device: &str) -> Self {
        let index: usize = if_nametoindex(device).expect("the device exists") as usize;
        let socket: OwnedFd = open().expect("a packet socket opens in our own namespace");
        let frames: Arc<Mutex<Vec<Frame>>> = Arc::default();
        let shared: Weak<Mutex<Vec<Frame>>> = Arc::downgrade(&frames);
        thread::spawn(move || {
            let mut buffer: Vec<u8> = vec![0; 1 << 17];
            while let Some(frames) = shared.upgrade() {
                if let Some(frame) = receive(&socket, index, &mut buffer) {
                    frames.lock().expect("no holder panics").push(frame);
                }
            }
        });
        Self(frames)
    }

    /// The frames so far.
    pub fn frames(&self) -> Vec<Frame> {
        self.0.lock().expect("no holder panics").clone()
    }
}

fn open() -> nix::Result<OwnedFd> {
    let socket: OwnedFd = socket(
        AddressFamily::Packet,
        SockType::Raw,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::EthAll,
    )?;
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(0, 200_000))?;
    setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20))
        .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &(64 << 20)))?;
    Ok(socket)
}

fn receive(socket: &OwnedFd, device: usize, buffer: &mut [u8]) -> Option<Frame> {
    let mut control: Vec<u8> = nix::cmsg_space!(TimeSpec);
    let mut parts: [IoSliceMut<'_>; 1] = [IoSliceMut::new(buffer)];
    let message = recvmsg::<LinkAddr>(
        socket.as_raw_fd(),
        &mut parts,
        Some(&mut control),
        MsgFlags::empty(),
    )
    .ok()?;
    let address: LinkAddr = message
        .address
        .filter(|address| address.ifindex() == device)?;
    let ControlMessageOwned::ScmTimestampns(time) = message.cmsgs().ok()?.next()? else {
        return None;
    };
    let direction: Direction = match address.pkttype() {
        PACKET_OUTGOING => Direction::ToGuest,
        _ => Direction::FromGuest,
    };
    let length: usize = message.bytes;
    Some(Frame {
        time: time.into(),
        direction,
        bytes: buffer[..length].to_vec(),
    })
}
