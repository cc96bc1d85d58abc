//! Starting the device, and following its configuration.

use super::*;

#[test]
fn the_address_is_read_wherever_msix_puts_it() {
    for msix in [false, true] {
        let rig = Rig::new(Model::legacy(GOOGLE, 4096, msix));
        assert_eq!(rig.nic.mac(), Some(ADDRESS));
        let expected = if msix {
            [Some(0), Some(1), Some(1), None]
        } else {
            [None; 4]
        };
        assert_eq!(rig.model.state().vectors, expected);
    }
}

#[test]
fn an_absent_or_unusable_address_is_reported_as_none() {
    assert_eq!(Rig::new(Model::modern(FIRECRACKER, 256)).nic.mac(), None);
    let rig = Rig::new(Model::modern(VIRTIO_NET_F_MAC, 256));
    for address in [[0; 6], [0xFF; 6], [1, 0, 0x5E, 0, 0, 1]] {
        rig.model.state().config[..6].copy_from_slice(&address);
        assert_eq!(rig.nic.mac(), None);
    }
}

#[test]
fn no_mix_of_features_is_accepted_without_its_prerequisites() {
    let mut random = Random::new(0);
    for _ in 0..500 {
        let model = Model::modern(random.below(1 << 30) as u64, 256);
        let offloads = start(&model, SMALL_HEAP).unwrap().offloads();
        assert!(offloads.checksum || !(offloads.segmentation_ipv4 || offloads.segmentation_ipv6));
        assert!(
            model.accepted(VIRTIO_NET_F_MRG_RXBUF)
                || !model.accepted(VIRTIO_NET_F_GUEST_TSO4 | VIRTIO_NET_F_GUEST_TSO6)
        );
    }
}

#[test]
fn frames_of_the_advised_mtu_pass_with_or_without_merged_buffers() {
    for merged in [0, VIRTIO_NET_F_MRG_RXBUF] {
        for (advised, mtu, accepted) in [
            (1460_u16, 1460, true),
            (9000, 9000, true),
            (65535, 9000, false),
        ] {
            let model = Model::modern(VIRTIO_NET_F_MTU | merged, 256);
            model.state().config[10..].copy_from_slice(&advised.to_le_bytes());
            let mut rig = Rig::new(model);
            assert_eq!((rig.nic.mtu(), rig.nic.max_mtu()), (Some(mtu), mtu));
            assert_eq!(rig.model.accepted(VIRTIO_NET_F_MTU), accepted);
            let frame = pattern(0, usize::from(mtu) + 14);
            rig.arrive(&frame);
            rig.send(&frame, &[]);
            assert_eq!(rig.frames(), [&frame[..]]);
            assert_eq!(rig.depart(), [frame]);
        }
    }
}

#[test]
fn a_nonsensical_mtu_is_ignored() {
    let rig = Rig::new(Model::modern(VIRTIO_NET_F_MTU, 256));
    assert_eq!(
        (rig.nic.mtu(), rig.model.accepted(VIRTIO_NET_F_MTU)),
        (None, false)
    );
}

#[test]
fn frames_up_to_the_stated_limit_pass_when_no_mtu_is_advised() {
    for (heap, limit) in [(SMALL_HEAP, 1500), (LARGE_HEAP, 9000)] {
        let mut rig = Rig::with_heap(Model::legacy(GOOGLE, 4096, true), heap);
        assert_eq!((rig.nic.mtu(), rig.nic.max_mtu()), (None, limit));
        let frame = pattern(0, usize::from(limit) + 18);
        rig.arrive(&frame);
        assert_eq!(rig.frames(), [frame]);
    }
}

#[test]
fn receive_buffers_suit_firecracker_and_a_small_vm() {
    for model in models() {
        let rig = Rig::new(model);
        let sizes: Vec<_> = core::iter::from_fn(|| rig.model.pop(RECEIVE))
            .map(|chain| chain.capacity())
            .collect();
        assert!(sizes.len() >= 32 && sizes.iter().all(|&size| size >= 1526));
        assert!(sizes.iter().sum::<usize>() <= 256 << 10);
    }
}

#[test]
fn an_unusable_device_is_refused_with_the_reason() {
    let refusal = |model: Model| start(&model, SMALL_HEAP).err();
    assert_eq!(
        refusal(Model::modern(0, 0)),
        Some(Error::QueueSize { queue: 0, size: 0 })
    );
    assert_eq!(
        refusal(Model::modern(0, 16)),
        Some(Error::QueueSize { queue: 1, size: 16 })
    );
    assert_eq!(
        refusal(Model::legacy(0, 300, false)),
        Some(Error::QueueSize {
            queue: 0,
            size: 300
        })
    );
    let model = Model::modern(0, 256);
    model.state().refuses_features = true;
    assert_eq!(refusal(model), Some(Error::FeaturesRefused));
}

#[test]
fn the_link_is_followed_down_and_up() {
    let mut rig = Rig::new(Model::legacy(GOOGLE, 4096, true));
    assert!(rig.nic.is_link_up() && rig.events().is_empty());
    rig.set_status(0);
    assert!(rig.nic.has_work() && rig.nic.arm_interrupts());
    assert_eq!(rig.events(), [NicEvent::Link(false)]);
    assert!(!rig.nic.is_link_up() && !rig.nic.has_work());
    rig.set_status(1);
    assert_eq!(rig.events(), [NicEvent::Link(true)]);
}

#[test]
fn a_device_without_a_status_is_always_up() {
    let mut rig = Rig::new(Model::modern(FIRECRACKER, 256));
    rig.set_status(0);
    assert!(rig.events().is_empty() && rig.nic.is_link_up());
}

#[test]
fn each_request_to_announce_is_reported_and_acknowledged() {
    let mut rig = Rig::new(Model::modern(CLOUD_HYPERVISOR, 256));
    for _ in 0..40 {
        rig.set_status(0);
        rig.events();
        rig.set_status(3);
        assert_eq!(rig.events(), [NicEvent::Link(true), NicEvent::Announce]);
        let command = rig.model.pop(CONTROL).unwrap();
        assert_eq!((command.read(), command.capacity()), (vec![3, 0], 1));
        assert!(rig.model.pop(CONTROL).is_none());
        rig.model.complete(CONTROL, command.head.into(), 1);
    }
}

fn multiqueue(pairs: u8) -> Rig {
    let model = Model::modern(CLOUD_HYPERVISOR | VIRTIO_NET_F_MQ, 256);
    model.state().config[8] = pairs;
    Rig::new(model)
}

/// As Cloud Hypervisor does, the device uses every pair without having been told to.
#[test]
fn each_receive_queue_is_served_and_wakes_the_guest_also_after_a_reset() {
    let mut rig = multiqueue(3);
    for _ in 0..2 {
        for number in 0..200 {
            let queue = 2 * usize::from(number % 3);
            assert!(!rig.nic.arm_interrupts());
            let before = rig.model.state().interrupts[queue];
            let chain = rig.model.pop(queue).unwrap();
            chain.write(&[&[0; 12][..], &[number; 60]].concat());
            rig.model.complete(queue, chain.head.into(), 72);
            assert!(rig.nic.has_work() && rig.model.state().interrupts[queue] > before);
            rig.nic.disarm_interrupts();
            assert_eq!(rig.frames(), [[number; 60]]);
        }
        assert!(rig.model.pop(3).is_none() && rig.model.pop(5).is_none());
        rig.set_status(3);
        assert_eq!(rig.events(), [NicEvent::Announce]);
        assert_eq!(rig.model.pop(6).unwrap().read(), [3, 0]);
        // A reset asks for a turn of the loop, which ends with a kick.
        assert!(rig.nic.reset() && rig.nic.has_work());
        rig.nic.kick();
    }
    assert_eq!(rig.nic.counters().frames_received, 400);
}

#[test]
fn one_pair_is_used_if_the_device_has_no_more_or_memory_is_short() {
    for pairs in [0, 1, 200] {
        let mut rig = multiqueue(pairs);
        assert!(!rig.model.accepted(VIRTIO_NET_F_MQ));
        rig.arrive(&[7; 60]);
        assert_eq!(rig.frames(), [[7; 60]]);
    }
}
