//! From the stack's events to the sockets that they concern.

use super::{datagram, interface, listener, remote};
use eyot_net::Event;

#[inline]
pub fn dispatch(event: Event) {
    match event {
        Event::Socket(id, ready) => remote::on_event(id, ready),
        Event::Acceptable(id) => listener::on_event(id),
        Event::Datagram(id) => datagram::on_event(id),
        _ => interface::ADDRESS_WAITERS.wake_all(),
    }
}
