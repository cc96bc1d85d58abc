//! Allocations whose size a peer decides.
//!
//! The budget counts bytes, but a heap that has enough of them may not have them in one piece.
//! So whatever can grow beyond a block asks first, and does without if the answer is no.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

pub(crate) trait TryGrow {
    /// Makes room for one more entry. Returns false if the heap refuses.
    fn reserve_one(&mut self) -> bool;
}

impl<T> TryGrow for VecDeque<T> {
    #[inline]
    fn reserve_one(&mut self) -> bool {
        self.len() < self.capacity() || grow(self)
    }
}

#[cold]
fn grow<T>(list: &mut VecDeque<T>) -> bool {
    list.try_reserve(1).is_ok()
}

/// In stable Rust, only a `Vec` can ask for memory and be refused. Hence the array.
pub(super) fn try_box<T>(value: T) -> Option<Box<[T; 1]>> {
    let mut one: Vec<T> = Vec::new();
    one.try_reserve_exact(1).ok()?;
    one.push(value);
    one.try_into().ok()
}

pub(crate) fn try_copy(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut copy: Vec<u8> = Vec::new();
    copy.try_reserve_exact(bytes.len()).ok()?;
    copy.extend_from_slice(bytes);
    Some(copy)
}
