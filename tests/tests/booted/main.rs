//! Tests of booted images and of the `eyot` command. They share one program, which links once.

mod acme;
mod balancer;
mod certificates;
mod command;
mod disks;
mod forwards;
mod harness;
mod http;
mod https;
mod install;
mod ip;
mod kvm;
mod machine;
mod nic;
mod packages;
mod platforms;
mod programs;
mod runtime;
mod state;
mod watch;
