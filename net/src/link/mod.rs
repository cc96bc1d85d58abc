//! The link: Ethernet, the neighbour cache, and the frames that wait for the device.

pub(crate) mod ethernet;
mod neighbours;
mod outbox;

pub(crate) use ethernet::Mac;
pub(crate) use neighbours::{Claim, Due, Neighbours, NextHop};
pub(crate) use outbox::{Class, Outbox, Packet};
