//! Threads, locks, channels and thread-locals.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Barrier, Condvar, Mutex, RwLock, mpsc};
use std::thread;
use std::time::Duration;

static DROPPED: AtomicUsize = AtomicUsize::new(0);

struct Counted(Cell<usize>);

impl Drop for Counted {
    fn drop(&mut self) {
        DROPPED.fetch_add(self.0.get(), SeqCst);
    }
}

thread_local!(static OWN: Counted = const { Counted(Cell::new(100)) });

pub fn run() {
    preemption();
    locks();
    // Together these ask for far more stack than the VM has memory.
    for _ in 0..3 {
        let workers: Vec<_> = (0..200)
            .map(|number| thread::spawn(move || OWN.with(|own| own.0.set(own.0.get() + number))))
            .collect();
        workers
            .into_iter()
            .for_each(|worker| worker.join().unwrap());
    }
    show!(DROPPED.load(SeqCst), OWN.with(|own| own.0.get()));
    let deep = || thread::spawn(|| recurse(1000)).join().unwrap();
    show!((0..100).map(|_| deep()).sum::<usize>());
}

/// No thread here ever waits, so each goes on only if the others are preempted.
fn preemption() {
    let (started, stop) = (AtomicUsize::new(0), AtomicBool::new(false));
    let compute = |seed: f64| {
        started.fetch_add(1, SeqCst);
        let series = || (1..20_000).fold(seed, |sum, step| sum + black_box(seed) / f64::from(step));
        let (first, mut is_steady) = (series(), true);
        while !stop.load(SeqCst) {
            is_steady &= series() == first && *black_box(Box::new(seed)) == seed;
        }
        (first, is_steady)
    };
    thread::scope(|scope| {
        let workers = [1.0, 2.0, 3.0].map(|seed| scope.spawn(move || compute(seed)));
        while started.load(SeqCst) < 3 {}
        thread::sleep(Duration::from_millis(500));
        stop.store(true, SeqCst);
        show!(workers.map(|worker| worker.join().unwrap()));
    });
}

fn locks() {
    let (count, shared, barrier) = (Mutex::new(0), RwLock::new(0), Barrier::new(4));
    let (sender, receiver) = mpsc::sync_channel(2);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                barrier.wait();
                for number in 0..5000_u64 {
                    *count.lock().unwrap() += 1;
                    *shared.write().unwrap() += 2;
                    sender.send(number).unwrap();
                }
            });
        }
        show!(receiver.iter().take(20_000).sum::<u64>());
    });
    show!(count.lock().unwrap(), shared.read().unwrap());
    let moment = Duration::from_millis(20);
    show!(receiver.recv_timeout(moment));
    show!(
        Condvar::new()
            .wait_timeout(count.lock().unwrap(), moment)
            .unwrap()
            .1
            .timed_out()
    );
}

/// Each level allocates, so the stack grows inside `malloc`.
fn recurse(depth: usize) -> usize {
    let (frame, boxed) = (black_box([1_u8; 200]), Box::new(depth));
    if depth == 0 {
        0
    } else {
        recurse(*boxed - 1) + usize::from(frame[199])
    }
}

pub fn overflow() {
    let builder = thread::Builder::new().name("diver".into());
    builder
        .spawn(|| recurse(usize::MAX))
        .unwrap()
        .join()
        .unwrap();
}
