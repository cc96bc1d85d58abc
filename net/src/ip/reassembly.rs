//! Joins fragments into datagrams (RFC 791 §3.2, RFC 8200 §4.5).

use super::Part;
use crate::buffer::{Pool, try_copy};
use crate::quota::{Charge, Quota, RECORD_OVERHEAD, Share};
use crate::secret::Secret;
use crate::statistics::{Counter, Reason, Statistics};
use crate::table::{Key, Place, Table};
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::IpAddr;

/// RFC 791's figure. A longer wait would let IPv4's 16-bit identification wrap (RFC 4963).
const TIMEOUT: Span = Span::seconds(15);
/// Enough for the longest datagram at an MTU of 576, and a bound on the work for each fragment.
const MAX_PIECES: usize = 128;
/// There is one queue, in the order of arrival and so of expiry.
const QUEUE: usize = 0;

pub(crate) struct Fragment<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// Part of an IPv4 datagram's identity. Zero for IPv6.
    pub protocol: u8,
    pub part: Part,
    /// Whether a router marked it for congestion.
    pub marked: bool,
    /// The whole packet, which ends with the `part.length` bytes of the fragment's data.
    pub packet: &'a [u8],
}

/// A datagram whose fragments have all come.
pub(crate) struct Joined {
    /// The headers of the first fragment, and then all the data.
    pub bytes: Vec<u8>,
    pub header_length: usize,
    /// Whether any fragment was marked for congestion (RFC 3168 §5.3).
    pub marked: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Identity {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    identification: u32,
}

impl Key for Identity {
    /// The destination is one of our few addresses, so it is left out.
    fn hash(&self, secret: Secret) -> u64 {
        let rest = u64::from(self.identification) << 8 | u64::from(self.protocol);
        secret.hash(&[self.source.hash(secret), rest])
    }
}

#[derive(Default)]
struct Partial {
    /// In order, and without overlaps.
    pieces: Vec<Piece>,
    received: usize,
    /// Known once the last fragment has come.
    total: Option<usize>,
    marked: bool,
    expiry: Instant,
}

struct Piece {
    start: usize,
    end: usize,
    packet: Vec<u8>,
    _charge: Charge,
}

pub(crate) struct Reassembly {
    table: Table<Identity, Partial, 1>,
    most_datagrams: usize,
    quota: Quota,
}

impl Reassembly {
    pub fn new(pool: &Pool, secret: Secret) -> Self {
        let most_datagrams: usize = Share::REASSEMBLIES.of(pool);
        Self {
            table: Table::new(most_datagrams, secret),
            most_datagrams,
            quota: Quota::new(Share::FRAGMENTS, pool),
        }
    }

    /// Stores a fragment, and returns its datagram if that is now complete.
    pub fn add(
        &mut self,
        fragment: &Fragment<'_>,
        now: Instant,
        counts: &mut Statistics,
    ) -> Result<Option<Joined>, Reason> {
        let part: Part = fragment.part;
        let is_ragged = part.more && !part.length.is_multiple_of(8);
        if part.length == 0 || is_ragged || part.offset + part.length > usize::from(u16::MAX) {
            return Err(Reason::FragmentInvalid);
        }
        let cost: usize = RECORD_OVERHEAD + fragment.packet.len();
        // The oldest datagram is the least likely to be completed, so a flood displaces itself.
        while !self.quota.has_spare_room(cost) {
            self.evict(counts).ok_or(Reason::FragmentOverflow)?;
        }
        let place: Place = self.place_for(fragment, now, counts);
        match self.table[place].add(fragment, self.quota.charge(cost)) {
            Ok(false) => Ok(None),
            Ok(true) => {
                let joined: Joined = self
                    .table
                    .remove(place)
                    .join()
                    .ok_or(Reason::FragmentOverflow)?;
                counts.counters.count(Counter::Reassembled);
                Ok(Some(joined))
            }
            Err(Reason::FragmentDuplicate) => Err(Reason::FragmentDuplicate),
            Err(reason) => {
                self.discard(place, reason, counts);
                Err(reason)
            }
        }
    }

    pub fn deadline(&self) -> Instant {
        self.table
            .front(QUEUE)
            .map_or(Instant::NEVER, |place| self.table[place].expiry)
    }

    /// Gives up datagrams that took too long, until one had its first fragment, and returns that.
    pub fn next_expired(&mut self, now: Instant, counts: &mut Statistics) -> Option<Vec<u8>> {
        while self.deadline() <= now {
            let place: Place = self.table.front(QUEUE)?;
            let pieces: Vec<Piece> = self.discard(place, Reason::FragmentTimeout, counts);
            if let Some(first) = pieces.into_iter().next().filter(|piece| piece.start == 0) {
                return Some(first.packet);
            }
        }
        None
    }

    fn place_for(
        &mut self,
        fragment: &Fragment<'_>,
        now: Instant,
        counts: &mut Statistics,
    ) -> Place {
        let identity = Identity {
            source: fragment.source,
            destination: fragment.destination,
            protocol: fragment.protocol,
            identification: fragment.part.identification,
        };
        self.table.find(&identity).unwrap_or_else(|| {
            if self.table.length(QUEUE) >= self.most_datagrams {
                self.evict(counts);
            }
            let place: Place = self.table.insert(identity, QUEUE);
            self.table[place].expiry = now.after(TIMEOUT);
            place
        })
    }

    fn evict(&mut self, counts: &mut Statistics) -> Option<()> {
        self.discard(self.table.front(QUEUE)?, Reason::FragmentOverflow, counts);
        Some(())
    }

    fn discard(&mut self, place: Place, reason: Reason, counts: &mut Statistics) -> Vec<Piece> {
        let pieces: Vec<Piece> = self.table.remove(place).pieces;
        counts.drops[reason] += pieces.len() as u64;
        pieces
    }
}

impl Partial {
    /// Returns whether the datagram is complete. Any overlap spoils it (RFC 5722).
    fn add(&mut self, fragment: &Fragment<'_>, charge: Charge) -> Result<bool, Reason> {
        let Part {
            offset: start,
            length,
            more,
            ..
        } = fragment.part;
        let end: usize = start + length;
        let index: usize = self.pieces.partition_point(|piece| piece.end <= start);
        match self.pieces.get(index) {
            Some(next) if (next.start, next.end) == (start, end) => {
                return Err(Reason::FragmentDuplicate);
            }
            Some(next) if next.start < end || !more => return Err(Reason::FragmentInvalid),
            _ if self.total.is_some_and(|total| end > total) => {
                return Err(Reason::FragmentInvalid);
            }
            _ if self.pieces.len() >= MAX_PIECES => return Err(Reason::FragmentOverflow),
            _ => {}
        }
        let packet: Vec<u8> = try_copy(fragment.packet).ok_or(Reason::FragmentOverflow)?;
        self.pieces.insert(
            index,
            Piece {
                start,
                end,
                packet,
                _charge: charge,
            },
        );
        self.received += length;
        self.marked |= fragment.marked;
        if !more {
            self.total = Some(end);
        }
        Ok(self.total == Some(self.received))
    }

    /// `None` if the heap has no block that long.
    fn join(self) -> Option<Joined> {
        let header_length: usize = self.pieces[0].header_length();
        let mut bytes: Vec<u8> = Vec::new();
        bytes
            .try_reserve_exact(header_length + self.received)
            .ok()?;
        bytes.extend_from_slice(&self.pieces[0].packet[..header_length]);
        for piece in &self.pieces {
            bytes.extend_from_slice(&piece.packet[piece.header_length()..]);
        }
        Some(Joined {
            bytes,
            header_length,
            marked: self.marked,
        })
    }
}

impl Piece {
    fn header_length(&self) -> usize {
        self.packet.len() - (self.end - self.start)
    }
}
