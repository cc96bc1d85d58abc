//! Tests of booted images and of the `eyot` command. They share one program, which links once.

mod harness;
mod runtime;
