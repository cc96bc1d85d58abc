//! Joins fragments into datagrams (RFC 791 §3.2, RFC 8200 §4.5).

use crate::buffer::{Pool, try_copy};
use crate::datagram::{Fragment, FragmentInfo, Reassembled};
use crate::lru::{EntryId, Key, LruMap};
use crate::memory::Share;
use crate::quota::{Charge, Quota, RECORD_OVERHEAD};
use crate::secret::Secret;
use crate::statistics::{Counter, Reason, Statistics};
use crate::time::{Instant, Span};
use alloc::vec::Vec;
use core::net::IpAddr;

/// RFC 791's figure. A longer wait would let IPv4's 16-bit identification wrap (RFC 4963).
const TIMEOUT: Span = Span::seconds(15);
/// Enough for the longest datagram at an MTU of 576, and a bound on the work for each fragment.
const MAX_FRAGMENTS: usize = 128;
/// There is one list, in the order of arrival and so of expiry.
const LIST: usize = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
struct DatagramId {
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    identification: u32,
}

impl Key for DatagramId {
    /// The destination is one of our few addresses, so it is left out.
    fn hash(&self, secret: Secret) -> u64 {
        let rest = u64::from(self.identification) << 8 | u64::from(self.protocol);
        secret.hash(&[self.source.hash(secret), rest])
    }
}

#[derive(Default)]
struct PartialDatagram {
    /// In order, and without overlaps.
    fragments: Vec<StoredFragment>,
    received: usize,
    /// Known once the last fragment has come.
    total: Option<usize>,
    marked: bool,
    expiry: Instant,
}

struct StoredFragment {
    start: usize,
    end: usize,
    packet: Vec<u8>,
    _charge: Charge,
}

pub(crate) struct FragmentReassembler {
    datagrams: LruMap<DatagramId, PartialDatagram, 1>,
    max_datagrams: usize,
    quota: Quota,
}

impl FragmentReassembler {
    pub fn new(pool: &Pool, secret: Secret) -> Self {
        let max_datagrams: usize = Share::REASSEMBLIES.of(pool.usage());
        Self {
            datagrams: LruMap::new(max_datagrams, secret),
            max_datagrams,
            quota: Quota::new(Share::FRAGMENTS, pool),
        }
    }

    /// Stores a fragment, and returns its datagram if that is now complete.
    pub fn add(
        &mut self,
        fragment: &Fragment<'_>,
        now: Instant,
        counts: &mut Statistics,
    ) -> Result<Option<Reassembled>, Reason> {
        let info: FragmentInfo = fragment.info;
        let is_misaligned = info.more && !info.length.is_multiple_of(8);
        if info.length == 0 || is_misaligned || info.offset + info.length > usize::from(u16::MAX) {
            return Err(Reason::FragmentInvalid);
        }
        let cost: usize = RECORD_OVERHEAD + fragment.packet.len();
        // The oldest datagram is the least likely to be completed, so it is evicted first.
        while !self.quota.has_spare_room(cost) {
            self.evict(counts).ok_or(Reason::FragmentOverflow)?;
        }
        let id: EntryId = self.find_or_insert(fragment, now, counts);
        match self.datagrams[id].add(fragment, self.quota.charge(cost)) {
            Ok(false) => Ok(None),
            Ok(true) => {
                let reassembled: Reassembled = self
                    .datagrams
                    .remove(id)
                    .join()
                    .ok_or(Reason::FragmentOverflow)?;
                counts.counters.count(Counter::Reassembled);
                Ok(Some(reassembled))
            }
            Err(Reason::FragmentDuplicate) => Err(Reason::FragmentDuplicate),
            Err(reason) => {
                self.discard(id, reason, counts);
                Err(reason)
            }
        }
    }

    pub fn deadline(&self) -> Instant {
        self.datagrams
            .front(LIST)
            .map_or(Instant::NEVER, |id| self.datagrams[id].expiry)
    }

    /// Gives up datagrams that took too long, until one had its first fragment, and returns that.
    pub fn next_expired(&mut self, now: Instant, counts: &mut Statistics) -> Option<Vec<u8>> {
        while self.deadline() <= now {
            let id: EntryId = self.datagrams.front(LIST)?;
            let fragments: Vec<StoredFragment> = self.discard(id, Reason::FragmentTimeout, counts);
            if let Some(first) = fragments
                .into_iter()
                .next()
                .filter(|stored| stored.start == 0)
            {
                return Some(first.packet);
            }
        }
        None
    }

    fn find_or_insert(
        &mut self,
        fragment: &Fragment<'_>,
        now: Instant,
        counts: &mut Statistics,
    ) -> EntryId {
        let key = DatagramId {
            source: fragment.source,
            destination: fragment.destination,
            protocol: fragment.protocol,
            identification: fragment.info.identification,
        };
        self.datagrams.find(&key).unwrap_or_else(|| {
            if self.datagrams.length(LIST) >= self.max_datagrams {
                self.evict(counts);
            }
            let id: EntryId = self.datagrams.insert(key, LIST);
            self.datagrams[id].expiry = now.after(TIMEOUT);
            id
        })
    }

    fn evict(&mut self, counts: &mut Statistics) -> Option<()> {
        self.discard(
            self.datagrams.front(LIST)?,
            Reason::FragmentOverflow,
            counts,
        );
        Some(())
    }

    fn discard(
        &mut self,
        id: EntryId,
        reason: Reason,
        counts: &mut Statistics,
    ) -> Vec<StoredFragment> {
        let fragments: Vec<StoredFragment> = self.datagrams.remove(id).fragments;
        counts.drops[reason] += fragments.len() as u64;
        fragments
    }
}

impl PartialDatagram {
    /// Returns whether the datagram is complete. Any overlap invalidates it (RFC 5722).
    fn add(&mut self, fragment: &Fragment<'_>, charge: Charge) -> Result<bool, Reason> {
        let FragmentInfo {
            offset: start,
            length,
            more,
            ..
        } = fragment.info;
        let end: usize = start + length;
        let index: usize = self.fragments.partition_point(|stored| stored.end <= start);
        match self.fragments.get(index) {
            Some(next) if (next.start, next.end) == (start, end) => {
                return Err(Reason::FragmentDuplicate);
            }
            Some(next) if next.start < end || !more => return Err(Reason::FragmentInvalid),
            _ if self.total.is_some_and(|total| end > total) => {
                return Err(Reason::FragmentInvalid);
            }
            _ if self.fragments.len() >= MAX_FRAGMENTS => return Err(Reason::FragmentOverflow),
            _ => {}
        }
        let packet: Vec<u8> = try_copy(fragment.packet).ok_or(Reason::FragmentOverflow)?;
        self.fragments.insert(
            index,
            StoredFragment {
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
    fn join(self) -> Option<Reassembled> {
        let header_length: usize = self.fragments[0].header_length();
        let mut bytes: Vec<u8> = Vec::new();
        bytes
            .try_reserve_exact(header_length + self.received)
            .ok()?;
        bytes.extend_from_slice(&self.fragments[0].packet[..header_length]);
        for stored in &self.fragments {
            bytes.extend_from_slice(&stored.packet[stored.header_length()..]);
        }
        Some(Reassembled {
            bytes,
            header_length,
            marked: self.marked,
        })
    }
}

impl StoredFragment {
    fn header_length(&self) -> usize {
        self.packet.len() - (self.end - self.start)
    }
}
