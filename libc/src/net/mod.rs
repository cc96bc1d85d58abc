//! Sockets. Traffic to another host goes through the stack; traffic to this one is only copied.

pub mod address;
pub mod admission;
pub mod datagram;
pub mod dns;
pub mod events;
pub mod hosts;
pub mod options;
pub mod resolv_conf;
pub mod socket;
pub mod stream;

mod connection;
mod interface;
mod listener;
mod local;
mod ports;
mod remote;

pub use interface::{has_route_to, name_servers};
pub use remote::close_all;
