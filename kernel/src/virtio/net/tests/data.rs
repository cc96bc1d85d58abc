//! Frames through a well-behaved device.

use super::*;
use eyot_net::{ChecksumRequest, SegmentationRequest};

/// The model sleeps whenever its ring is empty, so one lost kick or interrupt fails this.
#[test]
fn batches_pass_both_ways_across_the_wrap_of_the_ring_indices() {
    for model in models() {
        let mut rig = Rig::new(model);
        let image = rig.image;
        let mut random = Random::new(0);
        while rig.nic.counters().frames_received < 70_000 {
            let frames: Vec<_> = (0..=random.below(7))
                .map(|_| &image[random.below(60_000)..][..60 + random.below(200)])
                .collect();
            let interrupts = rig.model.state().interrupts[RECEIVE];
            assert!(!rig.nic.arm_interrupts());
            frames.iter().for_each(|frame| rig.arrive(frame));
            assert!(rig.model.state().interrupts[RECEIVE] > interrupts);
            rig.nic.disarm_interrupts();
            for frame in &frames {
                rig.send(&frame[..54], &[frame[54..].into()]);
            }
            assert_eq!(rig.frames(), frames);
            assert_eq!(rig.depart(), frames);
        }
        assert_eq!(
            (rig.dropped(), rig.model.state().interrupts[TRANSMIT] / 2),
            (0, 0)
        );
    }
}

#[test]
fn a_batch_costs_one_kick_and_a_busy_device_none() {
    for model in models() {
        let mut rig = Rig::new(model);
        for _ in 0..2 {
            (0..3).for_each(|_| drop(rig.send(&[7; 60], &[])));
            rig.nic.kick();
            rig.nic.kick();
            assert_eq!(rig.model.state().kicks[..3], [1, 1, 0]);
        }
        assert_eq!(rig.depart().len(), 6);
    }
}

#[test]
fn frames_wait_for_the_budget_without_interrupting() {
    for model in models() {
        let mut rig = Rig::new(model);
        (0..5).for_each(|_| rig.arrive(&[7; 60]));
        assert_eq!(rig.nic.receive(3, |_, _| ()), 3);
        assert!(rig.nic.has_work() && rig.nic.arm_interrupts());
        rig.arrive(&[7; 60]);
        assert_eq!(rig.nic.receive(9, |_, _| ()), 3);
        assert!(!rig.nic.has_work());
        assert_eq!(rig.model.state().interrupts[..3], [0; 3]);
    }
}

#[test]
fn a_device_that_ran_out_of_buffers_is_kicked() {
    for model in models() {
        let mut rig = Rig::new(model);
        while let Some(chain) = rig.model.pop(RECEIVE) {
            chain.write(&[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0]);
            rig.model.complete(RECEIVE, chain.head.into(), 12);
        }
        rig.frames();
        rig.arrive(&[7; 60]);
        assert_eq!(rig.frames(), [[7; 60]]);
    }
}

#[test]
fn coalesced_frames_are_copied_only_at_the_end_of_the_block() {
    let mut rig = Rig::new(Model::modern(FIRECRACKER, 256));
    let mut copies = 0;
    for seed in 0..40 {
        let frame = pattern(seed, 65_589 - 1_000 * seed);
        let mut first = 0;
        rig.arrive_with([1, 4, 0, 0, 0xA0, 5, 0, 0, 0, 0], &frame, |chains| {
            first = chains[0].parts[0].address
        });
        let taken = rig.nic.receive(9, |bytes, received| {
            assert!(bytes == frame);
            assert_eq!(received, Received::new(true, Some(1440)));
            copies += usize::from(physical_address(bytes.as_ptr()) != first + 12);
        });
        assert_eq!((taken, rig.dropped()), (1, 0));
    }
    // These frames go round the 256 KiB of buffers seven times.
    assert!((1..=7).contains(&copies), "{copies} copies");
}

#[test]
fn merged_buffers_may_be_filled_in_any_order() {
    let mut rig = Rig::new(Model::modern(FIRECRACKER, 256));
    let mut random = Random::new(0);
    for _ in 0..200 {
        let frame = &rig.image[random.below(1 << 16)..];
        rig.arrive_with([0; 10], frame, |chains| {
            chains.swap(random.below(chains.len()), 0)
        });
        assert!(rig.frames() == [frame]);
    }
}

#[test]
fn header_flags_that_were_not_agreed_are_ignored() {
    let mut rig = Rig::new(Model::legacy(VIRTIO_NET_F_MAC, 4096, true));
    rig.arrive_with([2, 1, 0, 0, 0xA0, 5, 0, 0, 0, 0], &[7; 60], |_| ());
    assert_eq!(rig.receive_all(), [(vec![7; 60], Received::default())]);
}

#[test]
fn offload_requests_reach_the_header() {
    let mut rig = Rig::new(Model::modern(CLOUD_HYPERVISOR, 256));
    for (ipv6, flags, kind) in [(false, 0x10, 1), (true, 0x10, 4), (false, 0x90, 0x81)] {
        let (mut header, payload) = ([0; 54], [rig.image[..60_000].into()]);
        header[47] = flags;
        let mut frame = Frame::new(&header, &payload);
        frame.checksum = Some(ChecksumRequest {
            start: 34,
            offset: 16,
        });
        frame.segmentation = Some(SegmentationRequest::new(1460, ipv6));
        rig.nic.transmit(&frame);
        rig.nic.kick();
        let sent = rig.model.pop(TRANSMIT).unwrap().read();
        assert_eq!(sent[..12], [1, kind, 54, 0, 0xB4, 5, 34, 0, 16, 0, 0, 0]);
    }
}

#[test]
fn short_chunks_are_copied_and_long_ones_read_in_place() {
    let mut rig = Rig::new(Model::modern(FIRECRACKER, 256));
    let image = rig.image;
    rig.send(
        &[7; 54],
        &[image[..40].into(), image[..60].into(), image[100..].into()],
    );
    rig.nic.kick();
    let parts = rig.model.pop(TRANSMIT).unwrap().parts;
    assert_eq!((parts.len(), parts[0].length), (2, 12 + 54 + 100));
    assert_eq!(parts[1].address, physical_address(image[100..].as_ptr()));
}

#[test]
fn frames_stay_intact_until_sent_whatever_the_order() {
    for model in models() {
        let mut rig = Rig::new(model);
        let image = rig.image;
        let mut random = Random::new(0);
        let mut held = Vec::new();
        for _ in 0..3_000 {
            while rig.nic.has_room() {
                let (longest, chunks) = [(9_014, 1), (80, 17), (80, 2)][random.below(3)];
                let mut piece =
                    |longest| &image[random.below(50_000)..][..1 + random.below(longest)];
                let header = piece(longest);
                let payload: Vec<_> = (1..chunks).map(|_| piece(400).into()).collect();
                let frame = rig.send(header, &payload);
                rig.nic.kick();
                held.push((rig.model.pop(TRANSMIT).unwrap(), frame));
            }
            let (chain, frame) = held.swap_remove(random.below(held.len()));
            assert!(rig.finish(&chain) == frame);
        }
        assert_eq!((rig.dropped(), rig.events()), (0, vec![]));
    }
}

#[test]
fn a_full_ring_interrupts_when_it_has_room_and_then_lets_the_guest_sleep() {
    for model in models() {
        let mut rig = Rig::new(model);
        while rig.nic.has_room() {
            rig.send(&[7; 60], &[]);
        }
        rig.nic.kick();
        assert!(!rig.nic.has_work() && !rig.nic.arm_interrupts());
        rig.depart();
        assert!(rig.model.state().interrupts[TRANSMIT] > 0 && rig.nic.has_work());
        rig.nic.disarm_interrupts();
        rig.nic.kick();
        assert!(!rig.nic.arm_interrupts());
    }
}

#[test]
fn a_frame_that_cannot_be_sent_is_counted() {
    let mut rig = Rig::new(Model::modern(FIRECRACKER, 256));
    rig.send(&[7; 10_000], &[]);
    rig.send(&[7; 54], &vec![rig.image.into(); Frame::MAX_CHUNKS + 1]);
    rig.nic.kick();
    assert_eq!((rig.dropped(), rig.depart().len()), (2, 0));
}
