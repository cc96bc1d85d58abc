//! Clones of one snapshot share no randomness and no ticket keys.

use super::support::*;
use crate::runtime::support::guest;
use eyot_tests::*;
use std::io::Write;

/// The server random of a ServerHello.
fn server_random(hello: &[u8]) -> Vec<u8> {
    let mut stream = connect(SECURE);
    stream.write_all(hello).unwrap();
    read_record(&mut stream)[11..43].to_vec()
}

/// Without RDRAND, which aws-lc would mix in by itself.
fn machine(network: &Network, site: &Site, generation: Option<u8>) -> VmBuilder {
    let guest = guest(network, &site.image)
        .machine("q35")
        .cpu("qemu64")
        .memory("24M");
    // The NIC would tell the guest of the move.
    let guest = guest
        .device_option("guest_announce=off")
        .args(["-device", "virtio-rng-pci"]);
    let device = |number| {
        [
            "-device".to_owned(),
            format!("vmgenid,guid=00000000-0000-4000-8000-00000000000{number}"),
        ]
    };
    guest.args(generation.into_iter().flat_map(device))
}

/// Calls `check` on each of two clones. The original has left a ticket in the file `session`.
fn with_clones<T>(has_generation: bool, check: impl Fn(&Site, &[u8]) -> T) -> Result<[T; 2], Skip> {
    let (network, site) = (Network::new()?, Site::new()?);
    let (state, hello) = (
        site.folder.join("state").display().to_string(),
        client_hello(),
    );
    let original = machine(&network, &site, has_generation.then_some(1)).boot();
    site.s_client("-sess_out session");
    assert_has(&site.s_client("-sess_in session"), &["Reused, "]);
    original.monitor(&format!("migrate -d \"exec:cat > {state}\""));
    wait_until("the snapshot", || {
        original.monitor("info migrate").contains("completed")
    });
    original.signal(Signal::SIGTERM);
    original.wait_exit();
    Ok([2, 3].map(|generation| {
        let clone = machine(&network, &site, has_generation.then_some(generation));
        let clone = clone
            .args(["-incoming", &format!("exec:cat {state}")])
            .start();
        wait_until("the restore", || {
            clone.monitor("info status").contains("running")
        });
        check(&site, &hello)
    }))
}

#[test]
fn a_clone_has_its_own_randomness_and_ticket_keys() {
    let [one, other] = require!(with_clones(true, |site, hello| {
        let random = server_random(hello);
        // The first clone is shown the original's ticket, and the second the first's.
        assert_has(
            &site.s_client("-sess_in session -sess_out session"),
            &["New, ", "a small page"],
        );
        assert_has(&site.s_client("-sess_in session"), &["Reused, "]);
        random
    }));
    assert_ne!(one, other);
}

#[test]
fn clones_differ_even_if_the_vmm_gives_no_sign() {
    let [one, other] = require!(with_clones(false, |_, hello| server_random(hello)));
    assert_ne!(one, other);
}
