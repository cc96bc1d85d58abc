//! DHCPv6's messages (RFC 8415 §8) and options (§21).

use crate::field::put;
use crate::link::Mac;
use alloc::vec::Vec;
use core::net::Ipv6Addr;

pub(super) const ADVERTISE: u8 = 2;
pub(super) const REPLY: u8 = 7;

/// The messages that a client sends, by their types.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Solicit = 1,
    Request = 3,
    Confirm = 4,
    Renew = 5,
    Rebind = 6,
    Decline = 9,
}

pub(super) mod option {
    pub const CLIENT_ID: u16 = 1;
    pub const SERVER_ID: u16 = 2;
    pub const IA_NA: u16 = 3;
    pub const IA_ADDRESS: u16 = 5;
    pub const OPTION_REQUEST: u16 = 6;
    pub const ELAPSED_TIME: u16 = 8;
    pub const STATUS: u16 = 13;
    pub const RAPID_COMMIT: u16 = 14;
    pub const NAME_SERVERS: u16 = 23;
    pub const SOL_MAX_RT: u16 = 82;
}

pub(super) mod status {
    pub const SUCCESS: u16 = 0;
    pub const NO_BINDING: u16 = 3;
    pub const NOT_ON_LINK: u16 = 4;
}

/// Names our one identity association (IA).
pub(super) const IAID: [u8; 4] = [0, 0, 0, 1];
/// §11.1.
const MAX_DUID_LENGTH: usize = 130;

/// A DUID-LL (§11.4), which stays the same from boot to boot with nothing stored.
fn duid(mac: Mac) -> [u8; 10] {
    let [a, b, c, d, e, f] = mac.0;
    [0, 3, 0, 1, a, b, c, d, e, f]
}

/// A message to the servers.
pub(super) struct Request<'a> {
    pub kind: Kind,
    pub transaction: [u8; 3],
    /// In hundredths of a second.
    pub elapsed: u16,
    pub mac: Mac,
    pub server: &'a [u8],
    pub address: Ipv6Addr,
}

impl Request<'_> {
    /// §18.2.1 to §18.2.8 say which kind has which options.
    pub fn to_bytes(&self) -> Vec<u8> {
        let [a, b, c] = self.transaction;
        let mut bytes: Vec<u8> = Vec::new();
        bytes.extend_from_slice(&[self.kind as u8, a, b, c]);
        add(&mut bytes, option::CLIENT_ID, &duid(self.mac));
        add(
            &mut bytes,
            option::ELAPSED_TIME,
            &self.elapsed.to_be_bytes(),
        );
        if matches!(self.kind, Kind::Request | Kind::Renew | Kind::Decline) {
            add(&mut bytes, option::SERVER_ID, self.server);
        }
        if !matches!(self.kind, Kind::Confirm | Kind::Decline) {
            let wanted: [u8; 4] = [0, option::NAME_SERVERS as u8, 0, option::SOL_MAX_RT as u8];
            add(&mut bytes, option::OPTION_REQUEST, &wanted);
        }
        // T1, T2 and the lifetimes are zero, which leaves them to the server.
        let mut association: [u8; 40] = [0; 40];
        put(&mut association, 0, IAID);
        if self.kind == Kind::Solicit {
            add(&mut bytes, option::RAPID_COMMIT, &[]);
            add(&mut bytes, option::IA_NA, &association[..12]);
        } else {
            put(&mut association, 12, [0, option::IA_ADDRESS as u8, 0, 24]);
            put(&mut association, 16, self.address.octets());
            add(&mut bytes, option::IA_NA, &association);
        }
        bytes
    }
}

#[inline(never)]
#[cold]
fn add(bytes: &mut Vec<u8>, code: u16, value: &[u8]) {
    bytes.extend_from_slice(&(u32::from(code) << 16 | value.len() as u32).to_be_bytes());
    bytes.extend_from_slice(value);
}

/// A message from a server.
pub(super) struct Reply<'a> {
    pub kind: u8,
    pub transaction: [u8; 3],
    pub server: &'a [u8],
    pub options: Options<'a>,
}

impl<'a> Reply<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[kind, a, b, c], rest) = bytes.split_first_chunk()?;
        let options = Options(rest);
        let server: &[u8] = options.get(option::SERVER_ID)?;
        (server.len() <= MAX_DUID_LENGTH).then_some(Self {
            kind,
            transaction: [a, b, c],
            server,
            options,
        })
    }

    pub fn is_for(&self, mac: Mac) -> bool {
        self.options.get(option::CLIENT_ID) == Some(&duid(mac))
    }
}

/// The options of a message, or those inside an option. One that is cut short ends them.
#[derive(Clone, Copy)]
pub(super) struct Options<'a>(pub &'a [u8]);

impl<'a> Options<'a> {
    /// The value of the next option with `code`. It and those before it are passed.
    #[inline(never)]
    #[cold]
    pub fn take(&mut self, code: u16) -> Option<&'a [u8]> {
        loop {
            let (&[a, b, c, d], rest) = self.0.split_first_chunk()?;
            let value: &[u8];
            (value, self.0) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
            if u16::from_be_bytes([a, b]) == code {
                return Some(value);
            }
        }
    }

    pub fn get(mut self, code: u16) -> Option<&'a [u8]> {
        self.take(code)
    }

    /// No status means success (§21.13).
    pub fn status(self) -> u16 {
        let code: Option<&[u8; 2]> = self.get(option::STATUS).and_then(<[u8]>::first_chunk);
        code.map_or(status::SUCCESS, |&code| u16::from_be_bytes(code))
    }
}
