//! The network card: each transport and way of interrupting, offloads, and changes of link.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, UdpSocket};
use std::os::unix::fs::FileExt;
use std::thread;

use eyot_tests::*;

const ETHERNET_FRAME: usize = 1514;

fn echo_vm(network: &Network) -> VmBuilder {
    Vm::new(Image::echo())
        .tap(network.tap())
        .set(STATIC4)
        .set(STATIC6)
        .set("metrics.port=9100")
}

fn assert_echoes(address: impl Into<SocketAddr>, length: usize) {
    let (stream, sent) = (connect(address), pattern(length));
    let mut received = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            (&stream).write_all(&sent).unwrap();
            stream.shutdown(Shutdown::Write).unwrap();
        });
        (&stream).read_to_end(&mut received).unwrap();
    });
    assert!(
        received == sent,
        "{} bytes came back for {length}",
        received.len()
    );
}

/// The guest's count of something, by its label.
fn count(label: &str) -> u64 {
    let page = get((GUEST4, 9100), "/metrics").text();
    let line = page
        .lines()
        .find(|line| line.starts_with("eyot_nic") && line.contains(&format!("\"{label}\"")));
    line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

fn udp_client() -> UdpSocket {
    let socket = UdpSocket::bind((HOST4, 0)).unwrap();
    socket.connect((GUEST4, 7)).unwrap();
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    socket
}

/// Checks data, and both kinds of interrupt, on a card whose description has each of `words`.
/// Returns that description.
fn check(machine: &str, device: &str, arguments: &[&str], words: &[&str]) -> Result<String, Skip> {
    let network = Network::new()?;
    let vm = echo_vm(&network)
        .machine(machine)
        .args(arguments)
        .device(device)
        .boot();
    let driver = if device.starts_with("e1000") {
        "e1000 on"
    } else {
        "virtio-net on"
    };
    let description = vm.wait_for(driver);
    assert!(
        words.iter().all(|word| description.contains(word)),
        "{description}"
    );
    assert_echoes((GUEST4, 7), 500_000);
    let before = count("interrupts");
    wait_until("a frame to wake the guest", || {
        count("interrupts") > before + 2
    });
    for (up, line) in [(false, "the link is down"), (true, "the link is up")] {
        vm.qmp("set_link", &format!(r#"{{"name": "nic0", "up": {up}}}"#));
        vm.wait_for(line);
    }
    assert_echoes((GUEST4, 7), 1_000);
    assert_eq!(
        (count("receive_malformed"), count("transmit_refused")),
        (0, 0)
    );
    Ok(description)
}

macro_rules! transports {
    ($($name:ident: $machine:literal, $device:literal, $arguments:expr => $words:expr;)*) => {$(
        #[test]
        fn $name() {
            require!(check($machine, $device, &$arguments, &$words));
        }
    )*};
}

transports! {
    mmio_v1_by_acpi: "microvm", "virtio-net-device", [] => ["MMIO v1"];
    mmio_v2_by_acpi: "microvm,ioapic2=off", "virtio-net-device",
        ["-global", "virtio-mmio.force-legacy=false"] => ["MMIO v2"];
    mmio_v1_by_command_line_with_no_optional_ring_features: "microvm,acpi=off",
        "virtio-net-device,event_idx=off,mrg_rxbuf=off,any_layout=off", [] => ["MMIO v1"];
    mmio_v2_by_command_line: "microvm,acpi=off", "virtio-net-device",
        ["-global", "virtio-mmio.force-legacy=false"] => ["MMIO v2"];
    transitional_pci: "pc", "virtio-net-pci,romfile=", [] => ["modern PCI", "MSI-X"];
    modern_pci_with_intx: "q35", "virtio-net-pci,romfile=,disable-legacy=on,vectors=0",
        [] => ["modern PCI", "INTx"];
    legacy_pci_as_on_google: "pc",
        "virtio-net-pci,romfile=,disable-modern=on,rx_queue_size=1024,event_idx=off,any_layout=off",
        [] => ["legacy PCI", "MSI-X"];
    legacy_pci_with_intx_behind_a_bridge: "pc",
        "virtio-net-pci,romfile=,disable-modern=on,vectors=0,bus=bridge,addr=3",
        ["-device", "pci-bridge,id=bridge,chassis_nr=1"] => ["legacy PCI", "INTx"];
    modern_pci_behind_a_root_port: "q35", "virtio-net-pci,romfile=,bus=downstream,mrg_rxbuf=off",
        ["-device", "pcie-root-port,id=downstream,chassis=1"] => ["modern PCI 01:00.0", "MSI-X"];
    pci_on_a_second_root_bus: "pc", "virtio-net-pci,romfile=,bus=root,addr=1",
        ["-device", "pxb,id=root,bus_nr=64"] => ["modern PCI 41:01.0"];
    pci_in_a_later_function: "q35", "virtio-net-pci,romfile=,addr=5.3",
        ["-device", "virtio-rng-pci,addr=5.0,multifunction=on"] => ["modern PCI 00:05.3"];
    pci_by_ecam_with_unassigned_bars: "microvm,pcie=on",
        "virtio-net-pci,romfile=,disable-legacy=on", [] => ["modern PCI", "MSI-X"];
    e1000e_behind_a_root_port: "q35", "e1000e,romfile=,bus=downstream",
        ["-device", "pcie-root-port,id=downstream,chassis=1"] => ["PCI 01:00.0"];
    e1000_as_by_default: "pc", "e1000", [] => ["INTx"];
}

#[test]
fn the_http_image_serves_on_an_e1000_with_its_defaults_and_stops() {
    let folder = Scratch::new();
    folder.write("large.bin", pattern(3 << 20));
    let vm = Vm::new(Image::http(folder.path()))
        .machine("pc")
        .memory("8M");
    let vm = vm.user(&[80]).device("e1000,romfile=").boot();
    let address = vm.forwarded(80);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert!(get(address, "/large.bin").body == pattern(3 << 20)));
        }
    });
    assert_eq!(get(address, "/absent").status, 404);
    vm.qmp("system_powerdown", "{}");
    assert!(vm.wait_exit().success());
}

#[test]
fn a_card_that_has_no_driver_is_named() {
    let vm = Vm::new(Image::echo()).machine("pc").user(&[]);
    let vm = vm.device("rtl8139,romfile=,addr=5").start();
    vm.wait_for("error: there is no driver for the network card 10ec:8139 at PCI 00:05.0; give");
    assert!(!vm.wait_exit().success());
}

#[test]
fn a_bar_beyond_what_can_be_mapped_to_itself() {
    let network = require!(Network::new());
    // The firmware puts the card's BAR above this one, at 256 TiB.
    let filler = ["-device", "pci-testdev,membar=128T"];
    let vm = echo_vm(&network)
        .machine("q35")
        .cpu("qemu64,phys-bits=52")
        .args(filler)
        .boot();
    assert!(vm.monitor("info pci").contains("at 0x1000000000000 "));
    assert!(vm.wait_for("virtio-net on").contains("modern PCI"));
    assert_echoes((GUEST4, 7), 100_000);
}

#[test]
fn a_card_that_asks_for_a_reset_gets_one_and_its_connections_go_on() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let path = folder.join("memory");
    let memory = format!(
        "memory-backend-file,id=ram,size=64M,share=on,mem-path={}",
        path.display()
    );
    // With two pairs of queues, all five must be given to the card again.
    let backend = "tap,ifname=multi0,queues=2,script=no,downscript=no";
    sh("ip address flush dev tap0
        ip tuntap add multi0 mode tap multi_queue vnet_hdr
        ip link set multi0 up
        ip address add 192.0.2.1/24 dev multi0");
    let vm = echo_vm(&network)
        .machine("q35,memory-backend=ram")
        .args(["-object", &memory]);
    let vm = vm.netdev(backend).device_option("mq=on").boot();
    assert!(vm.wait_for("virtio-net on").contains("multiqueue"));
    let mut stream = connect((GUEST4, 7));
    let receive = r#"{"path": "/machine/peripheral/nic0/virtio-backend", "queue": 0}"#;
    for round in 1..=2 {
        // QEMU refuses such descriptors, and sets DEVICE_NEEDS_RESET.
        let descriptors = vm.qmp("x-query-virtio-queue-status", receive)["vring-desc"].as_u64();
        let ram = File::options().write(true).open(&path).unwrap();
        ram.write_all_at(&[0xFF; 4096], descriptors.unwrap())
            .unwrap();
        let capture = Capture::start("multi0");
        let (sent, mut received) = (pattern(20_000), vec![0; 20_000]);
        stream.write_all(&sent).unwrap();
        stream.read_exact(&mut received).unwrap();
        assert!(received == sent);
        assert_eq!(count("resets"), round);
        wait_until("a gratuitous ARP", || {
            capture.frames().iter().any(is_gratuitous_arp)
        });
    }
    vm.wait_for("the NIC failed, and has been reset");
}

fn is_gratuitous_arp(frame: &Frame) -> bool {
    frame.bytes[12..14] == [8, 6]
        && frame.bytes[28..32] == GUEST4.octets()
        && frame.bytes[38..42] == GUEST4.octets()
}

#[test]
fn a_bar_above_4_gib() {
    // A BAR that does not fit below makes the firmware move every 64-bit one up.
    let filler = ["-device", "pci-testdev,membar=4G"];
    let description = require!(check(
        "q35",
        "virtio-net-pci,romfile=",
        &filler,
        &["modern PCI"]
    ));
    let address = description
        .split("at 0x")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    assert!(
        u64::from_str_radix(address, 16).unwrap() >= 1 << 32,
        "{description}"
    );
}

#[test]
fn the_same_bytes_pass_with_offloads_on_and_off() {
    let network = require!(Network::new());
    for offloads in [true, false] {
        let vm = echo_vm(&network).offloads(offloads).boot();
        let all = "checksum offload, TSO, coalescing";
        assert_eq!(vm.wait_for("virtio-net on").contains(all), offloads);
        for address in [SocketAddr::from((GUEST4, 7)), (GUEST6, 7).into()] {
            let capture = network.capture();
            assert_echoes(address, 4 << 20);
            for direction in [Direction::ToGuest, Direction::FromGuest] {
                let frames = capture
                    .frames()
                    .into_iter()
                    .filter(|frame| frame.direction == direction);
                let longest = frames.map(|frame| frame.bytes.len()).max().unwrap();
                assert_eq!(
                    longest > ETHERNET_FRAME,
                    offloads,
                    "{address} {direction:?}: {longest}"
                );
            }
        }
    }
}

/// UDP sends nothing twice, so a lost frame or kick is not hidden.
#[test]
fn more_than_65536_frames_pass_each_way_in_an_8_mib_vm() {
    const BATCH: u32 = 7;
    let network = require!(Network::new());
    let _vm = echo_vm(&network).memory("8M").boot();
    assert_echoes((GUEST4, 7), 1 << 20);
    let socket = udp_client();
    for first in (0..70_000).step_by(BATCH as usize) {
        for number in first..first + BATCH {
            socket.send(&number.to_le_bytes()).unwrap();
        }
        for number in first..first + BATCH {
            let mut reply = [0; 8];
            let length = socket.recv(&mut reply).unwrap();
            assert_eq!(reply[..length], number.to_le_bytes());
        }
    }
    assert!(count("frames_received") > 65_536 && count("frames_sent") > 65_536);
}

#[test]
fn the_devices_mtu_gives_jumbo_frames() {
    let network = require!(Network::new());
    sh(&format!("ip link set {} mtu 9000", network.tap()));
    for merging in ["mrg_rxbuf=on", "mrg_rxbuf=off"] {
        let _vm = echo_vm(&network)
            .offloads(false)
            .device_option("host_mtu=9000")
            .device_option(merging)
            .boot();
        let capture = network.capture();
        assert_echoes((GUEST4, 7), 1 << 20);
        let (socket, sent) = (udp_client(), pattern(9000 - 28));
        socket.send(&sent).unwrap();
        let mut reply = vec![0; 10_000];
        let length = socket.recv(&mut reply).unwrap();
        assert!(reply[..length] == sent);
        for direction in [Direction::ToGuest, Direction::FromGuest] {
            let full = |frame: &Frame| frame.direction == direction && frame.bytes.len() == 9014;
            wait_until("a frame of the full size", || {
                capture.frames().iter().any(full)
            });
        }
    }
}

#[test]
fn each_request_to_announce_is_answered_and_acknowledged() {
    let network = require!(Network::new());
    let vm = echo_vm(&network).machine("q35").boot();
    let control = r#"{"path": "/machine/peripheral/nic0/virtio-backend", "queue": 2}"#;
    for round in 1..=2 {
        let capture = network.capture();
        vm.qmp(
            "announce-self",
            r#"{"initial": 1, "max": 1, "rounds": 1, "step": 1}"#,
        );
        wait_until("the guest to hear of it", || {
            vm.log().matches("the NIC has moved").count() >= round
        });
        wait_until("the acknowledgment", || {
            vm.qmp("x-query-virtio-queue-status", control)["used-idx"] == round
        });
        wait_until("a gratuitous ARP", || {
            capture.frames().iter().any(is_gratuitous_arp)
        });
    }
}

#[test]
fn virtio_rng_seeds_a_cpu_that_has_no_rdrand() {
    let network = require!(Network::new());
    for (machine, device) in [
        ("microvm", "virtio-rng-device"),
        ("q35", "virtio-rng-pci"),
        ("pc", "virtio-rng-pci,disable-modern=on"),
    ] {
        let vm = echo_vm(&network)
            .machine(machine)
            .cpu("qemu64")
            .args(["-device", device])
            .boot();
        assert!(!vm.log().contains("jitter"), "{device}");
        assert_echoes((GUEST4, 7), 1_000);
    }
    // A device that gives one byte an hour does not hold up the boot.
    let stingy = "virtio-rng-device,max-bytes=1,period=3600000";
    let vm = echo_vm(&network)
        .cpu("qemu64")
        .args(["-device", stingy])
        .boot();
    assert!(vm.log().contains("jitter"));
}
