//! The link layer: Ethernet, the neighbour cache, and the frames that wait for the device.

pub(crate) mod ethernet;
mod layer;
mod neighbours;
mod queue;

pub(crate) use ethernet::Mac;
pub(crate) use layer::LinkLayer;
pub(crate) use neighbours::{NeighbourTimeout, NeighbourUpdate};
pub(crate) use queue::{FrameClass, NextHop, QueuedFrame};
