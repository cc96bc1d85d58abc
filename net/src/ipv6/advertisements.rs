//! Router discovery (RFC 4861 §6.3) and stateless autoconfiguration (RFC 4862 §5.5).

use super::discovery::{self, Message, SOURCE_MAC};
use super::{MIN_MTU, addresses};
use crate::field::Fields;
use crate::ip::{Envelope, Interface};
use crate::link::{Claim, Class};
use crate::statistics::Reason;
use crate::time::{Instant, Span};
use core::net::Ipv6Addr;

const SOLICITATION: u8 = 133;
pub(super) const ADVERTISEMENT: u8 = 134;
const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);

const PREFIX_OPTION: u8 = 3;
const MTU_OPTION: u8 = 5;
const ON_LINK: u8 = 0x80;
const AUTONOMOUS: u8 = 0x40;

impl Interface {
    pub(super) fn solicit_router(&mut self) {
        if let Some(source) = self.source_for(ALL_ROUTERS.into()) {
            let envelope: Envelope<'_> = discovery::envelope(source, ALL_ROUTERS);
            let body: [u8; 8] = discovery::mac_option(SOURCE_MAC, self.mac);
            self.send_or_drop(
                Class::Control,
                &envelope,
                None,
                [SOLICITATION, 0, 0, 0, 0, 0, 0, 0],
                &body,
            );
        }
    }

    pub(super) fn on_router_advertisement(&mut self, message: &Message<'_>) -> Result<(), Reason> {
        let (fixed, options) = message.split::<16>()?;
        if !message.source.is_unicast_link_local() {
            return Err(Reason::DiscoveryInvalid);
        }
        if !self.ipv6.heeds_routers {
            return Err(Reason::IcmpIgnored);
        }
        if let Some(mac) = options.clone().mac(SOURCE_MAC)? {
            self.learn(message.source.into(), Claim::of_asker(mac));
        }
        let lifetime: u16 = fixed.u16_at(6);
        if lifetime > 0 {
            self.ipv6.solicitations.stop();
        }
        let mut fitted: bool = self
            .ipv6
            .routes
            .set_router(message.source, self.expiry(lifetime.into()));
        for option in options {
            match (option[0], option.try_into(), option.try_into()) {
                (PREFIX_OPTION, Ok(option), _) => fitted &= self.on_prefix(option),
                (MTU_OPTION, _, Ok(option)) => self.on_mtu(option),
                _ => {}
            }
        }
        self.wake();
        if fitted {
            Ok(())
        } else {
            Err(Reason::DiscoveryTableFull)
        }
    }

    /// Returns false if a table had no room.
    fn on_prefix(&mut self, option: &[u8; 32]) -> bool {
        let (length, flags, prefix): (u8, u8, Ipv6Addr) =
            (option[2], option[3], option.ipv6_at(16));
        let (valid, preferred): (Instant, Instant) =
            (self.expiry(option.u32_at(4)), self.expiry(option.u32_at(8)));
        if length > 128 || prefix.is_unicast_link_local() || prefix.is_multicast() {
            return true;
        }
        let mut fitted = flags & ON_LINK == 0 || self.ipv6.routes.set_prefix(prefix, length, valid);
        if flags & AUTONOMOUS != 0
            && self.ipv6.forms_addresses
            && length == 64
            && preferred <= valid
        {
            // It shares the link-local address's solicited-node group, so MLD has nothing to add.
            let address: Ipv6Addr = addresses::from_mac(prefix, self.mac);
            fitted &= self
                .ipv6
                .addresses
                .offer(address, length, preferred, valid, self.now);
        }
        fitted
    }

    fn on_mtu(&mut self, option: &[u8; 8]) {
        if let Ok(mtu @ MIN_MTU..) = u16::try_from(option.u32_at(4)) {
            self.ipv6.mtu = Some(mtu);
        }
    }

    fn expiry(&self, lifetime: u32) -> Instant {
        match lifetime {
            u32::MAX => Instant::NEVER,
            seconds => self.now.after(Span::seconds(seconds.into())),
        }
    }
}
