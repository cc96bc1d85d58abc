//! What threads need of the processor: registers, stacks and thread-local storage.

pub mod context;
pub mod stack;
pub mod tls;

pub(crate) use context::preemption_handler;

pub fn init() {
    context::enable_vector_registers();
    stack::init();
}
