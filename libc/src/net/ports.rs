//! Which socket has which port.

use super::interface;
use super::options::SocketOptions;
use crate::errno::{Result, require};
use crate::random;
use crate::sorted::SortedMap;
use alloc::rc::{Rc, Weak};
use alloc::vec::Vec;
use core::cell::RefCell;
use core::net::{IpAddr, SocketAddr};
use eyot_kernel::platform;

/// The dynamic ports of RFC 6335 run from here to the end.
const FIRST_DYNAMIC_PORT: u16 = 0xC000;

/// The addresses and the port that a socket has taken.
#[derive(Clone, Copy)]
pub struct Binding {
    pub address: SocketAddr,
    /// `[::]` takes IPv4 too.
    is_dual_stack: bool,
    /// `SO_REUSEPORT`.
    is_shared: bool,
}

impl Binding {
    fn covers(&self, address: IpAddr) -> bool {
        let own: IpAddr = self.address.ip();
        self.is_dual_stack
            || own == address
            || (own.is_unspecified() && own.is_ipv4() == address.is_ipv4())
    }

    fn conflicts_with(&self, other: &Self) -> bool {
        !(self.is_shared && other.is_shared)
            && (self.covers(other.address.ip()) || other.covers(self.address.ip()))
    }

    /// The address in the stack's terms, where `None` is every address.
    pub fn stack_address(&self) -> Option<IpAddr> {
        (!self.is_dual_stack).then_some(self.address.ip())
    }

    pub fn is_loopback(&self) -> bool {
        self.address.ip().is_loopback()
    }

    /// Tells the operator where the program can be reached, or why it cannot.
    pub fn announce(&self) {
        if self.is_loopback() {
            crate::errno::warn_once!(
                "nothing outside the VM can reach {}, which is loopback; bind 0.0.0.0:{} instead",
                self.address,
                self.address.port()
            );
        } else {
            platform::announce_listening(self.stack_address(), self.address.port());
        }
    }
}

type Holder<T> = (Binding, Weak<T>);

/// The ports of one protocol. A `T` holds its port for as long as it lives.
pub struct Ports<T>(RefCell<SortedMap<u16, Vec<Holder<T>>>>);

impl<T> Ports<T> {
    pub const fn new() -> Self {
        Self(RefCell::new(SortedMap::new()))
    }

    /// Checks that `address` is free, and chooses its port if that is zero.
    pub fn choose(&self, address: SocketAddr, options: &SocketOptions) -> Result<Binding> {
        interface::check_bindable(address.ip())?;
        require(!(options.is_v6_only && address.is_ipv4()), libc::EINVAL)?;
        let with_port = |port: u16| Binding {
            address: SocketAddr::new(address.ip(), port),
            is_dual_stack: address.is_ipv6()
                && address.ip().is_unspecified()
                && !options.is_v6_only,
            is_shared: options.reuses_port,
        };
        let ports: &SortedMap<u16, Vec<Holder<T>>> = &self.0.borrow();
        let port: Option<u16> = if address.port() == 0 {
            let first: u16 = random::number();
            let mut dynamic =
                (0..=!FIRST_DYNAMIC_PORT).map(|step| first.wrapping_add(step) | FIRST_DYNAMIC_PORT);
            dynamic.find(|port| ports.get(port).is_none())
        } else {
            let mut holders = ports.get(&address.port()).into_iter().flatten();
            let wanted: Binding = with_port(address.port());
            (!holders.any(|(other, _)| other.conflicts_with(&wanted))).then_some(address.port())
        };
        port.map(with_port).ok_or(libc::EADDRINUSE)
    }

    pub fn hold(&self, binding: Binding, holder: Weak<T>) {
        self.0
            .borrow_mut()
            .get_or_default(binding.address.port())
            .push((binding, holder));
    }

    /// Forgets the holders of the port that have been dropped, or are being dropped.
    pub fn release(&self, binding: &Binding) {
        let port: u16 = binding.address.port();
        let ports: &mut SortedMap<u16, Vec<Holder<T>>> = &mut self.0.borrow_mut();
        let holders: &mut Vec<Holder<T>> = ports.get_or_default(port);
        holders.retain(|(_, holder)| holder.strong_count() > 0);
        if holders.is_empty() {
            ports.remove(&port);
        }
    }

    /// The holders that take what is sent to `address`.
    pub fn find(&self, address: SocketAddr) -> Vec<Rc<T>> {
        let ports: &SortedMap<u16, Vec<Holder<T>>> = &self.0.borrow();
        let holders = ports.get(&address.port()).into_iter().flatten();
        let covering = holders.filter(|(binding, _)| binding.covers(address.ip()));
        covering
            .filter_map(|(_, holder)| holder.upgrade())
            .collect()
    }
}
