//! What IP has passed up about a connection's peer (RFC 9293 §3.9.2).

use crate::SourceRoute;
use crate::transport::Incoming;
use alloc::boxed::Box;

#[derive(Default)]
pub(super) struct IpInfo {
    /// The way back along the peer's latest source route (MUST-53).
    return_route: Option<Box<SourceRoute>>,
    received_dscp: u8,
    /// ICMP has said that the peer is unreachable, and the peer has sent nothing since.
    seems_unreachable: bool,
}

impl IpInfo {
    pub fn return_route(&self) -> Option<&SourceRoute> {
        self.return_route.as_deref()
    }

    pub fn received_dscp(&self) -> u8 {
        self.received_dscp
    }

    pub fn seems_unreachable(&self) -> bool {
        self.seems_unreachable
    }

    /// Returns whether the datagram brings a new route, which overrides the old (SHLD-24).
    #[inline]
    pub fn on_datagram(&mut self, datagram: &Incoming<'_>) -> bool {
        (self.received_dscp, self.seems_unreachable) = (datagram.dscp, false);
        (datagram.return_route).is_some_and(|route| self.replace_route(route))
    }

    #[cold]
    fn replace_route(&mut self, route: &SourceRoute) -> bool {
        let is_new = self.return_route() != Some(route);
        if is_new {
            self.return_route = Some(Box::new(route.clone()));
        }
        is_new
    }

    pub fn on_soft_error(&mut self) {
        self.seems_unreachable = true;
    }

    #[inline]
    pub fn footprint(&self) -> usize {
        usize::from(self.return_route.is_some()) * size_of::<SourceRoute>()
    }
}
