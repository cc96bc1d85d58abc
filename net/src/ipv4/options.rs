//! IPv4 options. Source routes are acted on, and the rest are skipped (RFC 1122 §3.2.1.8).

use crate::SourceRoute;
use alloc::vec::Vec;
use core::net::Ipv4Addr;

const END: u8 = 0;
const NO_OPERATION: u8 = 1;
const LOOSE_ROUTE: u8 = 131;
const STRICT_ROUTE: u8 = 137;
/// The pointer counts from one, and the addresses follow the kind, the length and itself.
const FIRST_POINTER: u8 = 4;

/// A source route option.
pub(crate) struct RouteOption<'a> {
    strict: bool,
    addresses: &'a [[u8; 4]],
    /// Whether the packet has reached the end of the route.
    pub complete: bool,
}

impl RouteOption<'_> {
    /// The way back to `source`: the recorded routers, in reverse.
    pub fn reversed(&self, source: Ipv4Addr) -> Option<SourceRoute> {
        // Some senders record themselves first (RFC 1122 §3.2.1.8 c).
        let routers: &[[u8; 4]] = self
            .addresses
            .strip_prefix(&[source.octets()])
            .unwrap_or(self.addresses);
        let hops: Vec<Ipv4Addr> = routers.iter().rev().copied().map(Ipv4Addr::from).collect();
        (!hops.is_empty()).then_some(SourceRoute {
            hops,
            strict: self.strict,
        })
    }
}

/// Checks the options and finds the source route. An error is the offset of a bad byte.
pub(crate) fn find_route(options: &[u8]) -> Result<Option<RouteOption<'_>>, usize> {
    let mut route: Option<RouteOption<'_>> = None;
    let mut offset: usize = 0;
    loop {
        offset += match options[offset..] {
            [] | [END, ..] => return Ok(route),
            [NO_OPERATION, ..] => 1,
            [_] => return Err(offset),
            [kind, length, ..] => {
                let body: &[u8] = options
                    .get(offset + 2..offset + usize::from(length))
                    .ok_or(offset + 1)?;
                if matches!(kind, LOOSE_ROUTE | STRICT_ROUTE) {
                    let found: RouteOption<'_> =
                        parse_route(kind, body).map_err(|at| offset + at)?;
                    if route.replace(found).is_some() {
                        return Err(offset);
                    }
                }
                length.into()
            }
        };
    }
}

fn parse_route(kind: u8, body: &[u8]) -> Result<RouteOption<'_>, usize> {
    let (&pointer, list) = body.split_first().ok_or(1_usize)?;
    let (addresses, []) = list.as_chunks::<4>() else {
        return Err(1);
    };
    let passed: u8 = pointer.checked_sub(FIRST_POINTER).ok_or(2_usize)?;
    Ok(RouteOption {
        strict: kind == STRICT_ROUTE,
        addresses,
        complete: usize::from(passed) >= list.len(),
    })
}

/// Where a packet that is still on its source route is bound.
pub(super) fn final_destination(options: &[u8]) -> Option<Ipv4Addr> {
    let route: RouteOption<'_> = find_route(options).ok()?.filter(|route| !route.complete)?;
    route.addresses.last().copied().map(Ipv4Addr::from)
}

/// Fills `space` with the option for `route`, and returns the address for the header.
pub(super) fn write_route(
    space: &mut [u8],
    route: &SourceRoute,
    destination: Ipv4Addr,
) -> Ipv4Addr {
    let kind: u8 = if route.strict {
        STRICT_ROUTE
    } else {
        LOOSE_ROUTE
    };
    let start: [u8; 4] = [NO_OPERATION, kind, space.len() as u8 - 1, FIRST_POINTER];
    let mut hops = route.hops.iter().copied().chain([destination]);
    let first: Ipv4Addr = hops.next().unwrap_or(destination);
    let words = [start].into_iter().chain(hops.map(|hop| hop.octets()));
    for (slot, word) in space.as_chunks_mut::<4>().0.iter_mut().zip(words) {
        *slot = word;
    }
    first
}
