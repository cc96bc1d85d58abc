//! The model's registers.

use super::queue::{self, Queue};
use super::{Model, TransportKind};
use crate::virtio::error::Error;
use crate::virtio::ring::Addresses;
use crate::virtio::transport::{Ports, Transport};
use core::fmt;

impl Model {
    /// As in Firecracker, each write may take only the next step.
    fn write_status(&self, status: u8) {
        let mut state = self.state();
        let steps: &[u8] = match state.kind {
            TransportKind::Modern => &[0, 1, 3, 11, 15],
            TransportKind::Legacy { .. } => &[0, 1, 3, 7],
        };
        let allowed = status == 0 || steps.windows(2).any(|step| step == [state.status, status]);
        assert!(allowed, "status {} after {}", status, state.status);
        if status == 0 {
            (state.queues, state.vectors, state.accepted) = Default::default();
        }
        if status != 11 || !state.refuses_features {
            state.status = status;
        }
    }

    fn write_features(&self, features: u64) {
        let mut state = self.state();
        assert_eq!(state.status, 3);
        assert_eq!(
            features & !state.offered,
            0,
            "features that were not offered"
        );
        // Each feature, and those of which it needs one (virtio 1.2 §5.1.3.1).
        for (bit, needs) in [
            (7, 2),
            (8, 2),
            (9, 3 << 7),
            (11, 1),
            (12, 1),
            (13, 3 << 11),
            (21, 1 << 17),
            (22, 1 << 17),
        ] {
            assert!(
                features & 1 << bit == 0 || features & needs != 0,
                "feature {bit} alone"
            );
        }
        state.accepted = features;
    }

    fn kick(&self, queue: usize) {
        assert_ne!(self.state().status & 4, 0, "a kick before DRIVER_OK");
        self.state().kicks[queue] += 1;
        self.queue(queue).wake();
    }

    fn config_start(&self) -> u16 {
        if self.state().kind == (TransportKind::Legacy { msix: true }) {
            24
        } else {
            20
        }
    }

    /// The driver gives only a page number; the rest of the layout is implied (§2.7.2).
    fn place_legacy_ring(&self, page: u32) {
        let mut state = self.state();
        let (size, selected) = (state.queue_size, state.selected);
        let descriptors = queue::shared_page(page);
        let available = descriptors + 16 * u64::from(size);
        let used = (available + 6 + 2 * u64::from(size)).next_multiple_of(4096);
        state.queues[selected] = Some(Queue::new(Addresses {
            size,
            descriptors,
            available,
            used,
        }));
    }
}

impl Transport for Model {
    fn is_legacy(&self) -> bool {
        false
    }

    fn status(&self) -> u8 {
        self.state().status
    }

    fn set_status(&mut self, status: u8) {
        self.write_status(status);
    }

    fn device_features(&mut self) -> u64 {
        self.state().offered
    }

    fn set_driver_features(&mut self, features: u64) {
        self.write_features(features);
    }

    fn queue_size(&mut self, _queue: u16, wanted: u16) -> u16 {
        self.state().queue_size.min(wanted)
    }

    fn set_queue(&mut self, queue: u16, ring: &Addresses) -> Result<(), Error> {
        assert_eq!(
            self.status(),
            11,
            "queues are set up between FEATURES_OK and DRIVER_OK"
        );
        self.state().queues[usize::from(queue)] = Some(Queue::new(Addresses { ..*ring }));
        Ok(())
    }

    fn notify(&mut self, queue: u16) {
        self.kick(queue.into());
    }

    fn config_byte(&self, offset: usize) -> Option<u8> {
        self.state().config.get(offset).copied()
    }

    fn config_word(&self, offset: usize) -> Option<u16> {
        Some(u16::from_le_bytes([
            self.config_byte(offset)?,
            self.config_byte(offset + 1)?,
        ]))
    }
}

impl Ports for Model {
    fn read(&self, offset: u16, width: u8) -> u32 {
        if let Some(offset) = offset.checked_sub(self.config_start()) {
            let field = &self.state().config[offset.into()..][..width.into()];
            return field
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 8 | u32::from(byte));
        }
        let state = self.state();
        match (offset, width) {
            (0, 4) => state.offered as u32,
            (12, 2) => state.queue_size.into(),
            (18, 1) => state.status.into(),
            (20, 2) => state.vectors[0].unwrap_or(u16::MAX).into(),
            (22, 2) => state.vectors[1 + state.selected].unwrap_or(u16::MAX).into(),
            _ => panic!("a read of {width} bytes at {offset}"),
        }
    }

    fn write(&self, offset: u16, width: u8, value: u32) {
        assert!(offset < self.config_start(), "a write to the configuration");
        let selected = self.state().selected;
        match (offset, width) {
            (4, 4) => self.write_features(value.into()),
            (8, 4) => self.place_legacy_ring(value),
            (14, 2) => self.state().selected = value as usize,
            (16, 2) => self.kick(value as usize),
            (18, 1) => self.write_status(value as u8),
            (20, 2) => self.state().vectors[0] = Some(value as u16),
            (22, 2) => self.state().vectors[1 + selected] = Some(value as u16),
            _ => panic!("a write of {width} bytes at {offset}"),
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a model")
    }
}
