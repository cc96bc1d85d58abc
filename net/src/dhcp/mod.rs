//! A DHCP client (RFC 2131).

mod client;
mod lease;
mod message;

pub(crate) use client::{Change, Client, Transmission};

pub(crate) const SERVER_PORT: u16 = 67;
pub(crate) const CLIENT_PORT: u16 = 68;
