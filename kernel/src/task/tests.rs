use super::*;
use crate::Error;
use crate::time::{sleep_until, timeout_at};
use alloc::rc::Rc;
use alloc::sync::Arc;
use alloc::task::Wake;
use alloc::vec::Vec;
use core::future::pending;
use core::pin::Pin;
use core::sync::atomic::{AtomicUsize, Ordering};
use core::task::ready;
use eyot_sim::heap::{Heap, while_fragmented};

#[global_allocator]
static HEAP: Heap = Heap;

fn at(micros: u64) -> Instant {
    Instant::from_micros(micros)
}

/// Runs in virtual time until nothing is left to happen, and takes the task's result.
fn result<T: 'static>(mut handle: JoinHandle<T>) -> crate::Result<T> {
    loop {
        while run_turn(turn_began()) {}
        let Some(deadline) = next_deadline() else {
            break;
        };
        run_turn(deadline);
    }
    match Pin::new(&mut handle).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => panic!("the task was never woken"),
    }
}

#[test]
fn a_task_can_await_another() {
    let outer = spawn(async {
        let inner = spawn(async {
            sleep_until(at(50)).await;
            7
        });
        (inner.await, turn_began())
    });
    assert_eq!(result(outer), Ok((Ok(7), at(50))));
    assert_eq!(count(), 0);
}

#[test]
fn an_aborted_task_is_dropped_and_its_waiter_told() {
    let resource = Rc::new(());
    let held = Rc::clone(&resource);
    let outer = spawn(async {
        let inner = spawn(async move {
            pending::<()>().await;
            drop(held);
        });
        yield_now().await;
        inner.abort();
        inner.await
    });
    assert_eq!(result(outer), Ok(Err(Error::Cancelled)));
    assert_eq!(Rc::strong_count(&resource), 1);
}

#[test]
fn an_unclaimed_output_may_hold_a_handle() {
    let outer = spawn(async { [spawn(async {})] });
    while run_turn(at(0)) {}
    assert_eq!(count(), 2);
    drop(outer);
    assert_eq!(count(), 0);
}

#[test]
fn tasks_that_are_always_ready_take_turns() {
    let order = Rc::new(RefCell::new(Vec::new()));
    for name in ['a', 'b'] {
        let order = Rc::clone(&order);
        spawn(poll_fn(move |context| -> Poll<()> {
            loop {
                ready!(poll_call_budget(context));
                order.borrow_mut().push(name);
            }
        }));
    }
    run_turn(at(0));
    run_turn(at(0));
    let shares = ['a', 'b', 'a', 'b'].map(|name| [name; CALLS_PER_POLL as usize]);
    assert_eq!(*order.borrow(), shares.concat());
}

#[test]
fn a_task_that_wakes_itself_as_it_ends_frees_its_slot_once() {
    spawn(poll_fn(|context| {
        context.waker().wake_by_ref();
        Poll::Ready(())
    }));
    run_turn(at(0));
    let next = spawn(async { spawn(async { 2 }).await });
    assert_eq!(result(next), Ok(Ok(2)));
    assert_eq!(count(), 0);
}

#[test]
fn a_task_that_is_spawned_runs_in_the_same_turn() {
    spawn(async {
        spawn(async {});
    });
    run_turn(at(0));
    assert_eq!(count(), 0);
}

#[test]
fn a_turn_is_bounded() {
    for _ in 0..TASKS_PER_TURN + 5 {
        spawn(async {});
    }
    run_turn(at(0));
    assert_eq!(count(), 5);
}

#[test]
fn a_renewed_timeout_runs_out_at_its_last_deadline() {
    let task = spawn(async {
        for round in 1..=100 {
            timeout_at(at(round * 10 + 25), sleep_until(at(round * 10)))
                .await
                .unwrap();
        }
        (timeout_at(at(5000), pending::<()>()).await, turn_began())
    });
    assert_eq!(result(task), Ok((Err(Error::Elapsed), at(5000))));
}

#[test]
fn a_result_wins_over_a_deadline_that_has_passed() {
    assert_eq!(result(spawn(timeout_at(at(0), async { 1 }))), Ok(Ok(1)));
}

#[test]
fn a_combinators_own_waker_is_woken_unless_the_sleep_is_dropped() {
    struct Wakes(AtomicUsize);
    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }
    let wakes = Arc::new(Wakes(AtomicUsize::new(0)));
    let waker = Waker::from(Arc::clone(&wakes));
    let task = spawn(async move {
        let (mut kept, mut dropped) = (sleep_until(at(10)), sleep_until(at(10)));
        for sleep in [&mut kept, &mut dropped] {
            assert!(
                Pin::new(sleep)
                    .poll(&mut Context::from_waker(&waker))
                    .is_pending()
            );
        }
        drop(dropped);
        sleep_until(at(20)).await;
    });
    assert_eq!(result(task), Ok(()));
    assert_eq!(wakes.0.load(Ordering::Relaxed), 1);
}

#[test]
fn a_trim_keeps_the_alarms_of_live_tasks_and_stale_wakers_do_no_harm() {
    let wakers = Rc::new(RefCell::new(Vec::new()));
    for round in 0..3 {
        let start = 2_000_000 * round;
        let member = |number: u64| {
            let wakers = Rc::clone(&wakers);
            let task = spawn(async move {
                let waker = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
                wakers.borrow_mut().push(waker);
                if number % 1000 == 999 {
                    sleep_until(at(start + 500)).await;
                } else {
                    let _ = timeout_at(at(start + 1_000_000), sleep_until(at(start + 10))).await;
                }
                turn_began()
            });
            (number % 1000 == 999).then_some(task)
        };
        let survivors: Vec<_> = (0..3000).filter_map(member).collect();
        while run_turn(at(start)) {}
        while run_turn(at(start + 10)) {}
        assert_eq!(count(), 3);
        wakers.take().into_iter().for_each(Waker::wake);
        for survivor in survivors {
            assert_eq!(result(survivor), Ok(at(start + 500)));
        }
    }
}

#[test]
fn any_number_of_tasks_start_and_end_without_a_large_block() {
    while_fragmented(|| {
        for number in 0..300_000 {
            spawn(sleep_until(at(10 + number % 3)));
        }
        for (micros, left) in [(0, 300_000), (10, 200_000), (11, 100_000), (12, 0)] {
            while run_turn(at(micros)) {}
            assert_eq!(count(), left);
        }
    });
}

#[test]
fn a_task_that_runs_turns_itself_loses_no_wake_up() {
    let task = spawn(async {
        let mut other = None;
        let mut sleep = sleep_until(at(10));
        poll_fn(|context| {
            ready!(match other {
                Some(_) => Pin::new(&mut sleep).poll(context),
                None => {
                    assert!(Pin::new(&mut sleep).poll(context).is_pending());
                    other = Some(spawn(async { turn_began() }));
                    run_nested(|| run_turn(at(10)));
                    Poll::Pending
                }
            });
            Pin::new(other.as_mut().unwrap()).poll(context)
        })
        .await
    });
    assert_eq!(result(task), Ok(Ok(at(10))));
}
