//! The Extended Data Offset option (draft-ietf-tcpm-tcp-edo-09), on arrival. `wire` sends it.

use super::Agreement;
use crate::tcp::counters::Rejected;
use crate::tcp::wire::{EdoExtension, Flags, Packet};

/// Whether a handshake segment agrees to EDO (§5.1, §5.2).
pub(in crate::tcp) fn is_agreed_by(packet: &Packet<'_>) -> bool {
    if packet.flags.has(Flags::SYN) {
        packet.options.edo_supported
    } else {
        packet.options.edo.is_some()
    }
}

/// Moves the extended options out of the packet's data, after checking for tampering (§5.2, §5.3).
///
/// `coalesced` is the size of the segments that our own device joined to make this packet.
#[inline]
pub(in crate::tcp) fn apply(
    agreement: Agreement,
    packet: &mut Packet<'_>,
    coalesced: Option<u16>,
) -> Result<(), Rejected> {
    if agreement == Agreement::Off || packet.flags.has(Flags::SYN) {
        return Ok(());
    }
    let Some(extension) = packet.options.edo else {
        // A reset may come from a host that has forgotten the connection (§6.5).
        let is_required = agreement == Agreement::On && !packet.flags.has(Flags::RST);
        return if is_required {
            Err(Rejected::EdoMissing)
        } else {
            Ok(())
        };
    };
    if !has_original_length(extension, packet, coalesced) {
        return Err(Rejected::EdoSegmentLength);
    }
    packet
        .extend_header(usize::from(extension.header_length) * 4)
        .map_err(|_| Rejected::EdoHeaderLength)
}

fn has_original_length(
    extension: EdoExtension,
    packet: &Packet<'_>,
    coalesced: Option<u16>,
) -> bool {
    let is_extended = usize::from(extension.header_length) * 4 != packet.header_length;
    let data_length: usize = match coalesced.map(usize::from) {
        // Joined segments with extended options would have options amid their data.
        Some(size) if size < packet.data.len() && is_extended => return false,
        Some(size) => size.min(packet.data.len()),
        None => packet.data.len(),
    };
    extension
        .segment_length
        .is_none_or(|length| usize::from(length) == packet.header_length + data_length)
}
