//! DHCP messages (RFC 2131 §2) and their options (RFC 2132).

use crate::field::{Fields, put};
use crate::link::Mac;
use alloc::{vec, vec::Vec};
use core::net::Ipv4Addr;
use core::ops::Range;

const FIXED_LENGTH: usize = 240;
/// Old relays drop anything shorter (RFC 1542 §2.1).
const MIN_LENGTH: usize = 300;
/// As many as there are codes. A joined datagram could hold a hundred times more.
const MAX_OPTIONS: usize = 256;
/// The values of all options together, so that joining an option's parts needs no large block.
const MAX_OPTION_BYTES: usize = 4096;
const COOKIE: [u8; 4] = [99, 130, 83, 99];
const SERVER_NAME_FIELD: Range<usize> = 44..108;
const FILE_FIELD: Range<usize> = 108..236;

pub(super) const DISCOVER: u8 = 1;
pub(super) const OFFER: u8 = 2;
pub(super) const REQUEST: u8 = 3;
pub(super) const ACK: u8 = 5;
pub(super) const NAK: u8 = 6;

pub(super) mod option {
    pub const PAD: u8 = 0;
    pub const SUBNET_MASK: u8 = 1;
    pub const ROUTER: u8 = 3;
    pub const NAME_SERVERS: u8 = 6;
    pub const MTU: u8 = 26;
    pub const REQUESTED_ADDRESS: u8 = 50;
    pub const LEASE_TIME: u8 = 51;
    pub const OVERLOAD: u8 = 52;
    pub const MESSAGE_TYPE: u8 = 53;
    pub const SERVER: u8 = 54;
    pub const PARAMETERS: u8 = 55;
    pub const MAX_MESSAGE_SIZE: u8 = 57;
    pub const RENEWAL_TIME: u8 = 58;
    pub const REBINDING_TIME: u8 = 59;
    pub const RAPID_COMMIT: u8 = 80;
    pub const CLASSLESS_ROUTES: u8 = 121;
    pub const END: u8 = 255;
}

/// RFC 3442 wants the classless routes asked for before the router.
const PARAMETERS: [u8; 8] = [
    option::SUBNET_MASK,
    option::CLASSLESS_ROUTES,
    option::ROUTER,
    option::NAME_SERVERS,
    option::MTU,
    option::LEASE_TIME,
    option::RENEWAL_TIME,
    option::REBINDING_TIME,
];

/// A message to a server.
pub(super) struct Request {
    pub kind: u8,
    pub transaction: u32,
    pub seconds: u16,
    pub mac: Mac,
    /// `ciaddr`: the address that we hold, and can be answered at.
    pub client_address: Option<Ipv4Addr>,
    pub requested: Option<Ipv4Addr>,
    pub server: Option<Ipv4Addr>,
    /// The longest reply that we want, with its IP header.
    pub max_message_size: u16,
}

impl Request {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = vec![0; MIN_LENGTH];
        // A request, from a six-byte Ethernet address.
        put(&mut bytes, 0, [1, 1, 6]);
        put(&mut bytes, 4, self.transaction.to_be_bytes());
        put(&mut bytes, 8, self.seconds.to_be_bytes());
        put(
            &mut bytes,
            12,
            self.client_address
                .unwrap_or(Ipv4Addr::UNSPECIFIED)
                .octets(),
        );
        put(&mut bytes, 28, self.mac.0);
        put(&mut bytes, 236, COOKIE);
        let mut end: usize = FIXED_LENGTH;
        let mut add = |code: u8, value: &[u8]| {
            put(&mut bytes, end, [code, value.len() as u8]);
            bytes[end + 2..][..value.len()].copy_from_slice(value);
            end += 2 + value.len();
        };
        add(option::MESSAGE_TYPE, &[self.kind]);
        for (code, address) in [
            (option::REQUESTED_ADDRESS, self.requested),
            (option::SERVER, self.server),
        ] {
            if let Some(address) = address {
                add(code, &address.octets());
            }
        }
        add(
            option::MAX_MESSAGE_SIZE,
            &self.max_message_size.to_be_bytes(),
        );
        add(option::PARAMETERS, &PARAMETERS);
        if self.kind == DISCOVER {
            // A server that allows it saves us a round trip (RFC 4039).
            add(option::RAPID_COMMIT, &[]);
        }
        bytes[end] = option::END;
        bytes
    }
}

/// A message from a server.
pub(super) struct Reply<'a> {
    pub transaction: u32,
    pub mac: Mac,
    pub address: Ipv4Addr,
    options: Vec<(u8, &'a [u8])>,
}

impl<'a> Reply<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (fixed, options) = bytes.split_first_chunk::<FIXED_LENGTH>()?;
        if fixed.array_at(0) != [2, 1, 6] || fixed.array_at(236) != COOKIE {
            return None;
        }
        let mut reply = Self {
            transaction: fixed.u32_at(4),
            mac: Mac(fixed.array_at(28)),
            address: fixed.ipv4_at(16),
            options: Vec::new(),
        };
        reply.read_options(options)?;
        let values = reply.options.iter().map(|(_, value)| value.len());
        if values.sum::<usize>() > MAX_OPTION_BYTES {
            return None;
        }
        let [overload] = reply.first(option::OVERLOAD).unwrap_or([0]);
        for (bit, field) in [(1, FILE_FIELD), (2, SERVER_NAME_FIELD)] {
            if overload & bit != 0 {
                reply.read_options(&fixed[field])?;
            }
        }
        Some(reply)
    }

    /// An option's value, joined from all its parts (RFC 3396).
    #[cold]
    pub fn value(&self, code: u8) -> Option<Vec<u8>> {
        let mut value: Option<Vec<u8>> = None;
        for (_, part) in self.options.iter().filter(|(other, _)| *other == code) {
            value.get_or_insert_default().extend_from_slice(part);
        }
        value
    }

    /// The first item of an option's value.
    pub fn first<const LENGTH: usize>(&self, code: u8) -> Option<[u8; LENGTH]> {
        self.value(code)?.first_chunk().copied()
    }

    #[cold]
    fn read_options(&mut self, mut area: &'a [u8]) -> Option<()> {
        loop {
            area = match area {
                [] | [option::END, ..] => return Some(()),
                [option::PAD, rest @ ..] => rest,
                [_] => return None,
                _ if self.options.len() >= MAX_OPTIONS => return None,
                [code, length, rest @ ..] => {
                    let (value, rest) = rest.split_at_checked(usize::from(*length))?;
                    self.options.push((*code, value));
                    rest
                }
            };
        }
    }
}
