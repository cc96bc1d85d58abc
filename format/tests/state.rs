//! The state disk, on a model of a disk that loses power.

use std::cell::RefCell;
use std::pin::pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use eyot_format::state::*;
use fastrand::Rng;

const MIB: usize = 1 << 20;
const SLOTS: [usize; 2] = [128 << 10, 576 << 10];

/// Two saves, as version 1 first wrote them. Never change it.
const FORMAT_1: &[u8] = include_bytes!("fixtures/format-1.state");

#[derive(Default)]
struct Medium {
    /// What survives a power cut.
    durable: Vec<u8>,
    /// The sectors written since the last flush, in order.
    cache: Vec<(usize, Vec<u8>)>,
    /// How many more writes and flushes succeed. The write that fails still reaches the cache.
    power: Option<usize>,
    unreadable: Vec<usize>,
    writes: usize,
}

#[derive(Clone)]
struct Model(Rc<RefCell<Medium>>);

#[derive(Debug, PartialEq)]
struct Failed;

impl Model {
    fn new(durable: Vec<u8>) -> Self {
        Self(Rc::new(RefCell::new(Medium {
            durable,
            ..Medium::default()
        })))
    }

    fn use_power(&self) -> Result<(), Failed> {
        if let Some(power) = &mut self.0.borrow_mut().power {
            *power = power.checked_sub(1).ok_or(Failed)?;
        }
        Ok(())
    }

    /// Cached sectors land in any order. Each is lost, whole, or torn at any byte from either end.
    fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let medium = self.0.borrow();
        let (mut bytes, mut cache) = (medium.durable.clone(), medium.cache.clone());
        rng.shuffle(&mut cache);
        let harm = [0, 5, 50, 100][rng.usize(..4)];
        for (offset, sector) in cache {
            // All that a label or a header says is in its first 16 bytes.
            let tear = if rng.bool() {
                rng.usize(..16)
            } else {
                rng.usize(..512)
            };
            let kept = match (rng.u8(..100) < harm, rng.u8(..3)) {
                (false, _) => 0..512,
                (true, 0) => 0..0,
                (true, 1) => 0..tear,
                (true, _) => tear..512,
            };
            bytes[offset..][kept.clone()].copy_from_slice(&sector[kept]);
        }
        Self::new(bytes)
    }

    fn open(&self) -> (Store<Self>, Loaded) {
        let area = finish(survey(&mut self.clone())).expect("the disk is usable");
        finish(Store::open(self.clone(), area)).unwrap()
    }

    fn save(&self, contents: &[u8]) -> Result<(), SaveError<Failed>> {
        finish(self.open().0.save(contents))
    }

    fn load(&self) -> Option<Vec<u8>> {
        self.open().1.contents
    }

    fn bytes(&self) -> Vec<u8> {
        self.0.borrow().durable.clone()
    }
}

impl Disk for Model {
    type Error = Failed;

    fn length(&self) -> u64 {
        self.0.borrow().durable.len() as u64
    }

    async fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<(), Failed> {
        let (medium, start) = (self.0.borrow(), offset as usize);
        assert!(start.is_multiple_of(BLOCK) && buffer.len().is_multiple_of(BLOCK));
        let range = start..start + buffer.len();
        if medium.unreadable.iter().any(|bad| range.contains(bad)) {
            return Err(Failed);
        }
        buffer.copy_from_slice(&medium.durable[range.clone()]);
        for (at, sector) in medium.cache.iter().filter(|(at, _)| range.contains(at)) {
            buffer[at - start..][..512].copy_from_slice(sector);
        }
        Ok(())
    }

    async fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Failed> {
        assert!((offset as usize).is_multiple_of(BLOCK) && bytes.len().is_multiple_of(BLOCK));
        let sectors = (offset as usize..)
            .step_by(512)
            .zip(bytes.chunks(512).map(Vec::from));
        self.0.borrow_mut().cache.extend(sectors);
        self.0.borrow_mut().writes += 1;
        self.use_power()
    }

    async fn flush(&mut self) -> Result<(), Failed> {
        self.use_power()?;
        let mut medium = self.0.borrow_mut();
        for (offset, sector) in std::mem::take(&mut medium.cache) {
            medium.durable[offset..][..512].copy_from_slice(&sector);
        }
        Ok(())
    }
}

fn finish<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("the model never waits"),
    }
}

fn blank() -> Model {
    Model::new(vec![0; MIB])
}

fn refusal(bytes: Vec<u8>) -> Refusal<Failed> {
    let mut disk = Model::new(bytes);
    let refusal = finish(survey(&mut disk)).unwrap_err();
    assert_eq!(disk.0.borrow().writes, 0);
    refusal
}

fn random_state(rng: &mut Rng) -> Vec<u8> {
    let mut bytes = vec![0; rng.usize(1..10_000)];
    rng.fill(&mut bytes);
    bytes
}

/// A disk image of 4 MiB with one partition, given in sectors.
fn image(kind: u8, start: u32, length: u32) -> Vec<u8> {
    let mut bytes = vec![0; 4 * MIB];
    bytes[512..2 * MIB].fill(0xEE);
    bytes[440..444].copy_from_slice(b"EYOT");
    bytes[466] = kind;
    bytes[470..474].copy_from_slice(&start.to_le_bytes());
    bytes[474..478].copy_from_slice(&length.to_le_bytes());
    bytes[510..512].copy_from_slice(&[0x55, 0xAA]);
    bytes
}

#[test]
fn a_blank_disk_is_taken_and_keeps_states_of_every_length() {
    let disk = blank();
    let (mut store, loaded) = disk.open();
    assert_eq!((loaded, disk.0.borrow().writes), (Loaded::default(), 0));
    for length in [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, MAX_LENGTH, MAX_LENGTH, 7] {
        let state = vec![store.sequence() as u8 + 1; length];
        finish(store.save(&state)).unwrap();
        let (_, loaded) = Model::new(disk.bytes()).open();
        assert!(
            loaded.contents == Some(state) && loaded.damaged == 0,
            "{length}"
        );
    }
    let before = disk.bytes();
    assert_eq!(disk.save(&vec![1; MAX_LENGTH + 1]), Err(SaveError::TooLong));
    assert!(disk.bytes() == before);
}

#[test]
fn a_power_cut_at_any_write_leaves_the_old_state_or_the_new() {
    let mut rng = Rng::with_seed(1);
    let (disk, mut old) = (blank(), None);
    // The first save labels the disk, the second fills the other slot, and the rest overwrite.
    for _ in 0..4 {
        let new = random_state(&mut rng);
        let (mut saw_old, mut saw_new) = (false, false);
        for power in 0.. {
            let attempt = Model::new(disk.bytes());
            attempt.0.borrow_mut().power = Some(power);
            let is_saved = attempt.save(&new).is_ok();
            for _ in 0..30 {
                let found = attempt.after_power_cut(&mut rng).load();
                let is_new = found.as_ref() == Some(&new);
                assert!(
                    is_new || (found == old && !is_saved),
                    "cut at request {power}"
                );
                (saw_old, saw_new) = (saw_old || !is_new, saw_new || (is_new && !is_saved));
            }
            if is_saved {
                break;
            }
        }
        assert!(saw_old && saw_new);
        disk.save(&new).unwrap();
        old = Some(new);
    }
}

/// Here a guest may also die alone, so that the next one loads what is only in the cache.
#[test]
fn a_state_that_was_loaded_or_saved_survives_any_run_of_cuts() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let (mut disk, mut allowed) = (blank(), vec![None]);
        for _ in 0..40 {
            let (new, power) = (random_state(&mut rng), rng.usize(..7));
            disk.0.borrow_mut().power = Some(power);
            let old = disk.load();
            if disk.save(&new).is_ok() {
                allowed.clear();
            } else if power >= 2 {
                // The save got as far as its first flush.
                allowed = vec![old];
            }
            allowed.push(Some(new));
            if rng.bool() {
                disk = disk.after_power_cut(&mut rng);
            }
            assert!(allowed.contains(&disk.load()), "seed {seed}");
        }
    }
}

#[test]
fn a_failed_save_can_be_tried_again() {
    for power in 0..5 {
        let disk = blank();
        disk.save(b"old").unwrap();
        let (mut store, _) = disk.open();
        disk.0.borrow_mut().power = Some(power);
        assert_eq!(finish(store.save(b"lost")), Err(SaveError::Disk(Failed)));
        disk.0.borrow_mut().power = None;
        finish(store.save(b"new")).unwrap();
        assert_eq!(disk.load().unwrap(), b"new");
        assert_eq!(&disk.bytes()[SLOTS[0] + BLOCK..][..3], b"old");
    }
}

#[test]
fn a_damaged_record_is_reported_and_the_last_good_one_used() {
    let disk = blank();
    disk.save(b"older").unwrap();
    disk.save(b"newer").unwrap();
    for (slot, survivor) in [(SLOTS[0], b"newer"), (SLOTS[1], b"older")] {
        for offset in (0..16).chain(BLOCK..BLOCK + 5) {
            let mut bytes = disk.bytes();
            bytes[slot + offset] ^= 1 << (offset % 8);
            let damaged = Model::new(bytes);
            let (mut store, loaded) = damaged.open();
            assert_eq!(
                (loaded.contents.unwrap(), loaded.damaged),
                (survivor.into(), 1)
            );
            finish(store.save(b"mended")).unwrap();
            let (_, loaded) = damaged.open();
            assert_eq!(
                (loaded.contents.unwrap(), loaded.damaged),
                (b"mended".into(), 0)
            );
        }
    }
    let mut bytes = disk.bytes();
    bytes[SLOTS[0]..].fill(0xFF);
    let (_, loaded) = Model::new(bytes).open();
    assert_eq!((loaded.contents, loaded.damaged), (None, 2));
}

#[test]
fn an_unreadable_record_is_passed_over_only_for_a_good_one() {
    let disk = blank();
    disk.save(b"older").unwrap();
    disk.save(b"newer").unwrap();
    disk.0.borrow_mut().unreadable.push(SLOTS[1]);
    let (_, loaded) = disk.open();
    assert_eq!(
        (loaded.contents.unwrap(), loaded.damaged),
        (b"older".into(), 1)
    );
    disk.0.borrow_mut().unreadable.push(SLOTS[0]);
    let area = finish(survey(&mut disk.clone())).unwrap();
    assert!(finish(Store::open(disk, area)).is_err());
}

#[test]
fn a_disk_that_holds_anything_else_is_refused() {
    for offset in [
        0,
        12,
        510,
        1080,
        65_600,
        MIB,
        32 * MIB - 1,
        48 * MIB,
        80 * MIB - 1,
    ] {
        let mut bytes = vec![0; 80 * MIB];
        bytes[offset] = 0x53;
        assert_eq!(refusal(bytes), Refusal::Foreign(offset as u64));
    }
    assert_eq!(refusal(vec![0; MIB - 1]), Refusal::TooSmall);

    let mut reformatted = FORMAT_1.to_vec();
    reformatted[4096] = 0xFC;
    assert_eq!(refusal(reformatted), Refusal::Foreign(4096));
    let mut later = FORMAT_1.to_vec();
    later[8] = 2;
    assert_eq!(refusal(later), Refusal::Version(2));
}

#[test]
fn only_the_state_partition_of_an_image_is_written() {
    let before = image(PARTITION_TYPE, 4096, 2048);
    let disk = Model::new(before.clone());
    for byte in [1, 2] {
        disk.save(&vec![byte; MAX_LENGTH]).unwrap();
    }
    assert!(disk.load() == Some(vec![2; MAX_LENGTH]));
    let after = disk.bytes();
    assert!(after[..2 * MIB] == before[..2 * MIB] && after[3 * MIB..] == before[3 * MIB..]);

    for (kind, start, length) in [
        (0x83, 4096, 2048),
        (PARTITION_TYPE, 0, 2048),
        (PARTITION_TYPE, 4097, 2048),
        (PARTITION_TYPE, 4096, 2047),
        (PARTITION_TYPE, 7168, 2048),
        (PARTITION_TYPE, u32::MAX - 7, u32::MAX),
    ] {
        assert_eq!(refusal(image(kind, start, length)), Refusal::NoPartition);
    }
    assert_eq!(
        refusal(image(PARTITION_TYPE, 2048, 2048)),
        Refusal::Foreign(MIB as u64)
    );
    let mut foreign = before;
    foreign[440] = b'X';
    assert_eq!(refusal(foreign), Refusal::Foreign(440));
}

#[test]
fn a_disk_of_format_1_is_read_and_written_as_it_was() {
    let (first, second) = (b"the first record\n", "the second record\n".repeat(300));
    let (store, loaded) = Model::new(FORMAT_1.to_vec()).open();
    assert_eq!((store.sequence(), loaded.damaged), (2, 0));
    assert_eq!(loaded.contents.unwrap(), second.as_bytes());

    let disk = blank();
    disk.save(first).unwrap();
    disk.save(second.as_bytes()).unwrap();
    assert!(disk.bytes() == FORMAT_1);
}
