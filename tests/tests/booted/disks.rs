//! Disk images: each format under each firmware, Google's profile, and writes that do not finish.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use eyot_tests::*;

use crate::command::serve;

const BUSES: [&[&str]; 2] = [&["virtio-blk-pci"], &["virtio-scsi-pci", "scsi-hd"]];

/// A disk whose site is large enough to cover the memory that OVMF reserves at 8 MiB.
fn disk(format: &str, settings: &[&str]) -> Result<(Image, Vec<u8>), Skip> {
    tool("grub-mkimage")?;
    let (site, contents) = (Scratch::new(), pattern(200_000));
    site.write("data.zip", &contents);
    site.write(
        "filler.zip",
        vec![1; if format == "raw" { 9 << 20 } else { 0 }],
    );
    let arguments = ["http", site.to_str().unwrap(), "--format", format];
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    Ok((Image::pack(arguments.into_iter().chain(settings)), contents))
}

fn ovmf() -> Result<String, Skip> {
    let names = ["OVMF_CODE_4M.fd", "OVMF_CODE.fd"];
    let found = names
        .map(|name| format!("/usr/share/OVMF/{name}"))
        .into_iter()
        .find(|path| Path::new(path).exists());
    found.ok_or(Skip::Because("ovmf is not installed".to_owned()))
}

fn boots_everywhere(disk: &Path, contents: &[u8]) {
    let code = require!(ovmf());
    let uefi = [
        format!("if=pflash,format=raw,readonly=on,file={code}"),
        format!(
            "if=pflash,format=raw,snapshot=on,file={}",
            code.replace("CODE", "VARS")
        ),
    ];
    for flash in [&[][..], &uefi] {
        for bus in BUSES {
            let firmware = flash.iter().flat_map(|drive| ["-drive", drive]);
            let vm = Vm::disk_on(disk, bus).args(firmware).user(&[81]).boot();
            assert!(
                get(vm.forwarded(81), "/data.zip").body == contents,
                "{flash:?} {bus:?}"
            );
            vm.qmp("system_powerdown", "{}");
            assert!(vm.wait_exit().success());
        }
    }
}

/// Checks the archive against Google's rules, and takes the disk out.
fn extract(archive: &Path, folder: &Scratch) -> PathBuf {
    let listing = run(Command::new("tar").arg("-tzvf").arg(archive));
    let fields: Vec<&str> = listing.split_whitespace().collect();
    assert_eq!(
        (fields.len(), fields[2], fields[5]),
        (6, "1073741824", "disk.raw"),
        "{listing}"
    );
    let header = output(Command::new("gzip").arg("-dc").arg(archive)).stdout;
    assert_eq!(
        (header[156], &header[257..265]),
        (b'S', &b"ustar  \0"[..]),
        "an old GNU sparse file"
    );
    run(Command::new("tar")
        .arg("-xzf")
        .arg(archive)
        .current_dir(folder));
    folder.join("disk.raw")
}

#[test]
fn raw_boots_by_bios_and_uefi_from_both_buses() {
    let (image, contents) = require!(disk("raw", &["port=81"]));
    boots_everywhere(&image, &contents);
}

#[test]
fn qcow2_boots_by_bios_and_uefi_from_both_buses() {
    require!(tool("qemu-img"));
    let (image, contents) = require!(disk("qcow2", &["port=81"]));
    assert!(
        run(Command::new("qemu-img")
            .args(["check", "-f", "qcow2"])
            .arg(image.path()))
        .contains("No errors")
    );
    boots_everywhere(&image, &contents);
    let (_process, address) = serve(eyot().arg("run").arg(image.path()).args(["-p", "0"]));
    assert!(get(address, "/data.zip").body == contents);
}

#[test]
fn gce_boots_by_bios_and_uefi_from_both_buses() {
    let (image, contents) = require!(disk("gce", &["port=81"]));
    boots_everywhere(&extract(&image, &Scratch::new()), &contents);
}

#[test]
fn the_google_profile() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    let (image, contents) = require!(disk("gce", &[]));
    // Clients are beyond the gateway, and the gateway is outside the guest's /32.
    sh("ip address add 198.51.100.1/32 dev lo
        ip route add 192.0.2.2/32 dev tap0 src 198.51.100.1
        echo 2 > /proc/sys/net/ipv4/conf/tap0/arp_announce
        echo 1 > /proc/sys/net/ipv4/conf/tap0/arp_ignore");
    let dhcp = Process::spawn(Command::new("dnsmasq").args([
        "--no-daemon",
        "--conf-file=/dev/null",
        "--port=0",
        "--leasefile-ro",
        "--no-ping",
        "--interface=tap0",
        "--dhcp-range=192.0.2.2,192.0.2.2,1h",
        "--dhcp-option=1,255.255.255.255",
        "--dhcp-option=3,192.0.2.1",
        "--dhcp-option=26,1460",
        "--dhcp-option=121,192.0.2.1/32,0.0.0.0,0.0.0.0/0,192.0.2.1",
    ]));
    dhcp.wait_for("IP range");
    let (folder, capture) = (Scratch::new(), network.capture());
    let vm = Vm::disk_on(extract(&image, &folder), BUSES[1])
        .machine("pc")
        .device("virtio-net-pci,romfile=,disable-modern=on,rx_queue_size=1024")
        .tap(network.tap())
        .boot();
    assert!(get((GUEST4, 80), "/data.zip").body == contents);
    vm.qmp("system_powerdown", "{}");
    assert!(vm.wait_exit().success());

    let mut frames = capture.frames();
    frames.retain(|frame| frame.direction == Direction::FromGuest && frame.bytes[12..14] == [8, 0]);
    let segments: Vec<&[u8]> = frames
        .iter()
        .filter(|frame| frame.bytes[23] == 6)
        .map(|frame| &frame.bytes[..])
        .collect();
    assert!(
        segments
            .iter()
            .all(|segment| segment[30..34] == [198, 51, 100, 1])
    );
    let [high, low] = 1420_u16.to_be_bytes();
    assert!(
        segments[0][54..]
            .windows(4)
            .any(|option| option == [2, 4, high, low]),
        "the MSS follows the MTU"
    );
}

#[test]
fn a_disk_that_does_not_fit_in_memory_says_so_and_stops() {
    require!(tool("grub-mkimage"));
    let site = Scratch::new();
    site.write("large.zip", vec![1; 40 << 20]);
    let image = Image::pack(["http", site.to_str().unwrap(), "--format", "raw"]);
    let ended = output(
        eyot()
            .arg("run")
            .arg(image.path())
            .args(["-p", "0", "-m", "32m"]),
    );
    assert_eq!(ended.status.code(), Some(1), "{ended:?}");
    assert!(
        String::from_utf8_lossy(&ended.stderr).contains("give the VM more memory"),
        "{ended:?}"
    );
}

#[test]
fn a_qcow2_disk_gets_memory_for_what_it_holds() {
    require!(tool("grub-mkimage"));
    require!(tool("qemu-img"));
    let site = Scratch::new();
    let zeros = fs::File::create(site.join("zeros.zip")).unwrap();
    zeros.set_len(150 << 20).unwrap();
    let image = Image::pack(["http", site.to_str().unwrap(), "--format", "qcow2"]);
    assert!(image.metadata().unwrap().len() < 16 << 20);
    let (process, address) = serve(eyot().arg("run").arg(image.path()).args(["-p", "0"]));
    let last = "GET /zeros.zip HTTP/1.0\r\nRange: bytes=-4\r\n\r\n";
    assert_eq!(request(address, last).body, [0; 4]);
    drop(process);

    let mebibytes = |disk: &Path| -> u32 {
        let line = run(eyot().args(["run", "--dry-run"]).arg(disk));
        let (_, rest) = line.split_once(" -m ").unwrap();
        rest.split_once('M').unwrap().0.parse().unwrap()
    };
    let qemu_img = || Command::new("qemu-img");
    let (needed, compressed) = (mebibytes(&image), site.join("compressed.qcow2"));
    run(qemu_img()
        .args(["convert", "-c", "-O", "qcow2"])
        .args([&*image, &compressed]));
    assert!((needed..needed + 32).contains(&mebibytes(&compressed)));
    run(qemu_img().arg("resize").arg(image.path()).arg("20G"));
    assert_eq!(mebibytes(&image), needed);
}

#[test]
fn a_gce_image_gets_a_name_that_google_takes() {
    require!(tool("grub-mkimage"));
    let folder = Scratch::new();
    for (arguments, is_written, names_the_rule) in [
        (&["a.tgz"][..], false, true),
        (&["b.gz"], false, true),
        (&["c.tgz", "--format", "gce"], true, true),
        (&["d.tar.gz"], true, false),
    ] {
        let ended = output(
            eyot()
                .args(["image", "echo", "-o"])
                .args(arguments)
                .current_dir(&folder),
        );
        let errors = String::from_utf8_lossy(&ended.stderr);
        assert_eq!(ended.status.success(), is_written, "{errors}");
        assert_eq!(folder.join(arguments[0]).exists(), is_written);
        assert_eq!(errors.contains("in .tar.gz"), names_the_rule, "{errors}");
    }
}

#[test]
fn the_same_input_gives_the_same_disk() {
    require!(tool("grub-mkimage"));
    for format in ["raw", "gce"] {
        let pack = || fs::read(Image::pack(["echo", "--format", format])).unwrap();
        assert!(pack() == pack(), "{format}");
    }
}

#[test]
fn a_write_that_does_not_finish_leaves_the_old_file_and_nothing_else() {
    require!(tool("grub-mkimage"));
    let (folder, tools) = (Scratch::new(), Scratch::new());
    let old = folder.write("site.qcow2", "old");
    let is_untouched =
        || fs::read(&old).unwrap() == b"old" && fs::read_dir(&folder).unwrap().count() == 1;
    let with_converter = |script: &str| {
        let converter = tools.write(
            "qemu-img",
            format!("#!/bin/sh\necho partial > \"$7\"\n{script}\n"),
        );
        fs::set_permissions(converter, fs::Permissions::from_mode(0o755)).unwrap();
        let mut command = eyot();
        command.args(["image", "http", "-o"]).arg(&old);
        command.env(
            "PATH",
            format!("{}:{}", tools.display(), std::env::var("PATH").unwrap()),
        );
        command
    };

    let failed = output(&mut with_converter("echo No space left >&2; exit 1"));
    assert!(
        String::from_utf8_lossy(&failed.stderr).contains("No space left"),
        "{failed:?}"
    );
    assert!(!failed.status.success() && is_untouched());

    let started = tools.join("started");
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let process = Process::spawn(&with_converter(&format!(
            "touch {}; exec sleep 60",
            started.display()
        )));
        wait_until("the conversion", || fs::remove_file(&started).is_ok());
        process.signal(signal);
        assert!(!process.wait_exit().success() && is_untouched());
    }

    run(&mut with_converter("exit 0"));
    assert_eq!(fs::read(&old).unwrap(), b"partial\n");
}
