//! The bytes of a connection: those that wait to be acknowledged, to be read, or to be in order.

mod inbox;
mod outbox;
mod reassembly;
mod tuning;

pub(super) use inbox::Inbox;
pub(super) use outbox::Outbox;
pub(super) use reassembly::Reassembly;
pub(super) use tuning::{ReceiveBuffer, SMALLEST_BUFFER, largest_buffer, send_room};
