//! State that all threads share.

use core::ops::Deref;

/// Lets a static hold a value that is not `Sync`. It may be used only by the scheduler, or inside
/// [`gate::enter`](crate::gate::enter). No borrow of it may be held while a thread waits.
#[repr(transparent)]
pub struct Shared<T>(pub T);

// SAFETY: there is one CPU, and the code that may use the value is never preempted.
unsafe impl<T> Sync for Shared<T> {}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}
