//! A device that lies about ids, lengths and indices.

use super::*;

fn firecracker() -> Rig {
    Rig::new(Model::modern(FIRECRACKER, 256))
}

/// Hands back the next buffer, with these claims about it.
fn claim(rig: &Rig, length: u32, buffers: u16) {
    let chain = rig.model.pop(RECEIVE).unwrap();
    chain.write(&[&[0; 10][..], &buffers.to_le_bytes()].concat());
    rig.model.complete(RECEIVE, chain.head.into(), length);
}

#[test]
fn a_bad_length_or_buffer_count_costs_only_that_frame() {
    let cases: [&[(u32, u16)]; 8] = [
        &[(0, 1)],
        &[(11, 1)],
        &[(2049, 1)],
        &[(u32::MAX, 1)],
        &[(100, 0)],
        &[(2048, 2)],
        &[(2048, 2), (u32::MAX, 0)],
        &[(2048, 40); 40],
    ];
    for claims in cases {
        let mut rig = firecracker();
        claims
            .iter()
            .for_each(|&(length, buffers)| claim(&rig, length, buffers));
        assert_eq!((rig.frames().len(), rig.dropped()), (0, 1), "{claims:?}");
        rig.arrive(&[7; 60]);
        assert_eq!((rig.frames(), rig.events()), (vec![vec![7; 60]], vec![]));
    }
}

#[test]
fn a_buffer_that_was_never_offered_fails_the_device() {
    for (model, head) in [
        (Model::modern(FIRECRACKER, 256), 128),
        (Model::modern(FIRECRACKER, 256), 1 << 16),
        (Model::legacy(GOOGLE, 4096, true), 1),
    ] {
        let mut rig = Rig::new(model);
        rig.model.complete(RECEIVE, head, 100);
        assert_eq!(
            (rig.frames().len(), rig.events()),
            (0, vec![NicEvent::Failed])
        );
    }
}

#[test]
fn an_index_that_runs_ahead_or_back_fails_the_device() {
    for queue in [RECEIVE, TRANSMIT] {
        for count in [257, u16::MAX] {
            let mut rig = firecracker();
            rig.send(&[7; 60], &[]);
            rig.model.skip_used(queue, count);
            assert_eq!(
                (rig.frames().len(), rig.events()),
                (0, vec![NicEvent::Failed])
            );
        }
    }
}

#[test]
fn finishing_what_is_not_in_flight_fails_the_device() {
    // Two frames are in flight, at descriptors 0 and 2.
    for heads in [&[1][..], &[4], &[2, 2], &[512], &[1 << 16]] {
        let mut rig = Rig::new(Model::legacy(GOOGLE, 4096, true));
        (0..2).for_each(|_| drop(rig.send(&[7; 60], &[])));
        heads
            .iter()
            .for_each(|&head| rig.model.complete(TRANSMIT, head, 0));
        rig.nic.kick();
        assert_eq!(rig.events(), [NicEvent::Failed], "{heads:?}");
    }
}

#[test]
fn a_device_that_asks_for_a_reset_has_failed() {
    let mut rig = firecracker();
    rig.model.state().status |= 64;
    rig.set_status(1);
    assert_eq!(rig.events(), [NicEvent::Failed]);
}

#[test]
fn a_failed_device_is_reset_and_carries_frames_again() {
    for model in models() {
        let mut rig = Rig::new(model);
        for round in 1..=3 {
            rig.arrive(&[1; 60]);
            while rig.nic.has_room() {
                rig.send(&[2; 54], &[rig.image[..900].into()]);
            }
            rig.nic.kick();
            rig.model.state().status |= 64;
            rig.set_status(1);
            assert_eq!(rig.events(), [NicEvent::Failed]);

            assert!(rig.nic.reset() && rig.nic.has_work());
            assert_eq!(rig.nic.counters().resets, round);
            rig.arrive(&[3; 60]);
            rig.send(&[4; 60], &[]);
            assert_eq!(rig.frames(), [[3; 60]]);
            assert_eq!(rig.depart(), [[4; 60]]);
            assert_eq!((rig.events(), rig.dropped()), (vec![], 0));
        }
    }
}

#[test]
fn a_device_that_does_not_start_again_is_given_up() {
    let mut rig = firecracker();
    rig.model.state().refuses_features = true;
    assert!(!rig.nic.reset());
}

/// One lie, or one piece of honest work. The model checks each descriptor that it is offered.
fn act(rig: &Rig, random: &mut Random) {
    let queue = random.below(2);
    let near = |random: &mut Random, usual: usize| match random.below(40) {
        0 => random.below(1 << 32),
        1 => random.below(2 * usual + 2),
        _ => usual,
    };
    if random.below(200) == 0 {
        rig.model.skip_used(queue, near(random, 1) as u16);
    } else if let Some(chain) = rig.model.pop(queue) {
        let mut header = pattern(random.below(99), 12);
        let count = 1 + random.below(2) * random.below(40);
        header[10..].copy_from_slice(&(near(random, count) as u16).to_le_bytes());
        chain.write(&header);
        let head = if random.below(8) == 0 {
            near(random, chain.head.into())
        } else {
            chain.head.into()
        };
        rig.model
            .complete(queue, head as u32, near(random, chain.capacity()) as u32);
    }
}

#[test]
fn random_lies_never_lead_outside_the_buffers() {
    let (mut delivered, mut failures) = (0, 0);
    for seed in 0..100 {
        for model in models() {
            let mut rig = Rig::new(model);
            let mut random = Random::new(seed);
            for _ in 0..50 {
                (0..random.below(50)).for_each(|_| act(&rig, &mut random));
                delivered += rig.nic.receive(64, |frame, _| {
                    assert!(
                        is_shared(physical_address(frame.as_ptr()), frame.len()),
                        "seed {seed}"
                    );
                });
                for _ in 0..8 {
                    rig.nic
                        .transmit(&Frame::new(&[7; 54], &[rig.image[..900].into()]));
                }
                rig.nic.kick();
                rig.nic.arm_interrupts();
                if rig.events().contains(&NicEvent::Failed) {
                    failures += 1;
                    break;
                }
            }
        }
    }
    assert!(
        delivered > 5_000 && failures > 100,
        "{delivered} frames, {failures} failures"
    );
}
