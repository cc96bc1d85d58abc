//! Per-CPU state, which needs no lock.
//!
//! Everything that a second CPU would need its own copy of is declared with [`local!`]. A plain
//! `static` is shared by the whole machine, and its comment says why.

/// Declares a per-CPU static, with the interface of `thread_local!`. On the host it is one, so
/// each test has its own.
macro_rules! local {
    ($($(#[$note:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr;)+) => {$(
        #[cfg(eyot_guest)]
        $(#[$note])*
        $visibility static $name: $crate::machine::local::guest::Local<$type> =
            $crate::machine::local::guest::Local::new($value);
        #[cfg(not(eyot_guest))]
        std::thread_local!($(#[$note])* $visibility static $name: $type = const { $value });
    )+};
}

pub(crate) use local;

#[cfg(eyot_guest)]
#[allow(unsafe_code)]
pub mod guest {
    use core::cell::{Cell, RefCell};

    /// Lets a static hold a value that is not `Sync`. The value never moves and is never dropped.
    pub struct Local<T>(T);

    // SAFETY: an image has one thread of control, and its interrupt stubs touch no `Local`.
    unsafe impl<T> Sync for Local<T> {}

    impl<T> Local<T> {
        pub const fn new(value: T) -> Self {
            Self(value)
        }

        #[inline(always)]
        pub fn with<R>(&self, action: impl FnOnce(&T) -> R) -> R {
            action(&self.0)
        }
    }

    impl<T: Copy> Local<Cell<T>> {
        #[inline(always)]
        pub fn get(&self) -> T {
            self.0.get()
        }

        #[inline(always)]
        pub fn set(&self, value: T) {
            self.0.set(value);
        }

        #[inline(always)]
        pub fn replace(&self, value: T) -> T {
            self.0.replace(value)
        }
    }

    impl<T> Local<RefCell<T>> {
        #[inline(always)]
        pub fn with_borrow<R>(&self, action: impl FnOnce(&T) -> R) -> R {
            action(&self.0.borrow())
        }

        #[inline(always)]
        pub fn with_borrow_mut<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
            action(&mut self.0.borrow_mut())
        }
    }
}
