//! Statics that need no lock.

#![allow(unsafe_code)]

use core::ops::Deref;

/// Lets a static hold a value that is not `Sync`, such as a `RefCell`.
pub struct Local<T>(T);

// SAFETY: an image has one thread of control, and its interrupt stubs touch no `Local`. On the
// host, `require_guest` ends the program before any `Local` is used.
unsafe impl<T> Sync for Local<T> {}

impl<T> Local<T> {
    pub const fn new(value: T) -> Self {
        Self(value)
    }

    #[cfg(eyot_guest)]
    #[inline(always)]
    pub fn with<R>(&self, action: impl FnOnce(&T) -> R) -> R {
        action(&self.0)
    }
}

impl<T> Deref for Local<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// Declares a static that is reached through `with`. On the host each thread has its own, so
/// tests can use it.
macro_rules! local {
    ($(#[$note:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(eyot_guest)]
        $(#[$note])*
        static $name: $crate::machine::local::Local<$type> =
            $crate::machine::local::Local::new($value);
        #[cfg(not(eyot_guest))]
        std::thread_local!($(#[$note])* static $name: $type = const { $value });
    };
}

pub(crate) use local;
