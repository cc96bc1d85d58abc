//! Finds the connection to shed, by the rules in `crate::memory`.

use super::addresses::AddressId;
use super::lru::IdleLru;
use super::table::TcbTable;
use crate::memory::{self, Shortage};
use crate::time::Instant;
use core::net::IpAddr;

/// The addresses of each rank that are looked at, which bounds the work of one search.
const ADDRESSES_PER_RANK: usize = 4;

/// An idle connection of the heaviest address that has one.
///
/// An address that outweighs all others together loses even a busy connection, if that spares
/// another address's idle one, or makes room for a `newcomer` from another address.
#[cold]
pub(super) fn choose(
    lru: &IdleLru,
    table: &TcbTable,
    shortage: Shortage,
    newcomer: Option<IpAddr>,
    now: Instant,
) -> Option<u32> {
    let first_to_go = |id: AddressId, must_be_idle: bool| {
        let candidate = |holds_data: bool| {
            let index: u32 = lru.oldest(id, holds_data)?;
            let idle_since: Instant = table.get(index)?.idle_since();
            (!must_be_idle || memory::may_shed(idle_since, now))
                .then_some((shortage.rank(holds_data, idle_since), index))
        };
        let best = [true, false].into_iter().filter_map(candidate).min();
        best.map(|(_, index)| index)
    };
    let mut addresses = lru.addresses().heaviest_first(ADDRESSES_PER_RANK);
    let heaviest: AddressId = addresses.next()?;
    first_to_go(heaviest, true).or_else(|| {
        let other_idle: Option<u32> = addresses.find_map(|id| first_to_go(id, true));
        let is_other = |address: IpAddr| lru.addresses().find(address) != Some(heaviest);
        let is_contested = other_idle.is_some() || newcomer.is_some_and(is_other);
        match is_contested && lru.addresses().is_dominant(heaviest) {
            true => first_to_go(heaviest, false),
            false => other_idle,
        }
    })
}
