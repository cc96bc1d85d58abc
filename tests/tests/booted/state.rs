//! The state disk, through a program that counts its boots there.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use eyot_tests::*;

const MIB: u64 = 1 << 20;
/// A byte of the contents of the second slot.
const SECOND_RECORD: u64 = (580 << 10) + 100;

fn counter() -> Image {
    Program::build_for_eyot("tests/programs/state")
}

fn blank(folder: &Scratch, name: &str, length: u64) -> PathBuf {
    let path = folder.join(name);
    File::create(&path).unwrap().set_len(length).unwrap();
    path
}

fn overwrite(disk: &Path, offset: u64, bytes: &[u8]) {
    let file = File::options().write(true).open(disk).unwrap();
    file.write_all_at(bytes, offset).unwrap();
}

/// Adds a drive, whose `options` end with its file, on `device`.
fn attach(vm: VmBuilder, id: &str, options: &str, file: &Path, device: &str) -> VmBuilder {
    let drive = format!("if=none,id={id},format=raw,{options}{}", file.display());
    vm.args(["-drive", &drive, "-device", &format!("{device},drive={id}")])
}

/// Boots to the end, and returns the log, which must have each of `lines`.
#[track_caller]
fn expect(vm: VmBuilder, lines: &[&str]) -> String {
    let vm = vm.user(&[]).start();
    assert!(vm.wait_exit().success());
    let log = vm.log();
    for line in lines {
        assert!(log.contains(line), "no `{line}` in:\n{log}");
    }
    log
}

#[test]
fn one_state_goes_from_bus_to_bus() {
    let (image, folder) = (counter(), Scratch::new());
    let disk = blank(&folder, "state", 80 * MIB);
    let version_2 = ["-global", "virtio-mmio.force-legacy=false"];
    let large_blocks = "scsi-hd,scsi-id=9,lun=3,logical_block_size=4096,physical_block_size=4096";
    let buses: [(&str, &[&str], &str, &str); 7] = [
        ("microvm", &[], "virtio-blk-device", "virtio-blk on MMIO v1"),
        (
            "microvm",
            &version_2,
            "virtio-blk-device",
            "virtio-blk on MMIO v2",
        ),
        (
            "microvm",
            &["-device", "virtio-scsi-device"],
            "scsi-hd",
            "disk 0:0 on MMIO",
        ),
        ("q35", &[], "virtio-blk-pci", "virtio-blk on modern PCI"),
        (
            "pc",
            &[],
            "virtio-blk-pci,disable-modern=on",
            "virtio-blk on legacy PCI",
        ),
        (
            "q35",
            &["-device", "virtio-scsi-pci", "-device", "scsi-cd"],
            large_blocks,
            "disk 9:3 on modern",
        ),
        // As Google attaches a second disk.
        (
            "pc",
            &[
                "-device",
                "virtio-scsi-pci,disable-modern=on,virtqueue_size=1024",
            ],
            "scsi-hd,scsi-id=2",
            "disk 2:0 on legacy",
        ),
    ];
    for (count, (machine, arguments, device, name)) in buses.into_iter().enumerate() {
        let vm = Vm::new(&image).machine(machine).args(arguments);
        let (loaded, saved) = (format!("loaded {count}."), format!("saved {}.", count + 1));
        let log = expect(
            attach(vm, "d", "file=", &disk, device),
            &[name, &loaded, &saved],
        );
        assert!(
            !log.contains("warning: state") && !log.contains("warning: virtio"),
            "{log}"
        );
    }
    assert!(
        fs::read(&disk).unwrap()[MIB as usize..]
            .iter()
            .all(|&byte| byte == 0)
    );
}

#[test]
fn other_disks_are_left_alone_and_damage_is_reported() {
    let (image, folder) = (counter(), Scratch::new());
    let (foreign, small) = (
        blank(&folder, "foreign", 4 * MIB),
        blank(&folder, "small", 4096),
    );
    overwrite(&foreign, 4 * MIB - 512, b"EFI PART");
    let before = fs::read(&foreign).unwrap();
    let others = || Vm::new(&image).state(&foreign).state(&small);
    expect(
        others(),
        &[
            "at byte 4193792 is not Eyot's",
            "smaller than 1 MiB",
            "failed: No such device",
        ],
    );

    let disk = blank(&folder, "state", MIB);
    expect(
        others().state(&disk).set("app.arg=limits"),
        &["none yet", "saved 1.", "[Err(Some(34)), Err(Some(27))]"],
    );
    let spare = blank(&folder, "spare", MIB);
    expect(
        others().state(&spare).state(&disk),
        &["loaded 1.", "saved 2."],
    );
    overwrite(&disk, SECOND_RECORD, b"?");
    expect(
        others().state(&disk),
        &[
            "damaged",
            "the last good one is used",
            "loaded 1.",
            "saved 2.",
        ],
    );
    assert!(fs::read(&foreign).unwrap() == before);
    assert!(
        [spare, small]
            .iter()
            .all(|path| fs::read(path).unwrap().iter().all(|&byte| byte == 0))
    );
}

#[test]
fn a_disk_that_fails_a_write_or_a_flush_keeps_its_state() {
    let (image, folder) = (counter(), Scratch::new());
    let disk = blank(&folder, "state", MIB);
    expect(Vm::new(&image).state(&disk), &["saved 1."]);
    let failing = |event: &str| {
        let rule = folder.write(
            event,
            format!("[inject-error]\nevent = \"{event}\"\nerrno = \"5\"\n"),
        );
        format!("werror=report,file=blkdebug:{}:", rule.display())
    };
    for device in ["virtio-blk-device", "scsi-hd"] {
        for (options, error) in [
            (failing("write_aio"), "failed: Input/output error"),
            (failing("flush_to_disk"), "failed: Input/output error"),
            (
                "readonly=on,file=".to_owned(),
                "failed: Read-only file system",
            ),
        ] {
            let vm = Vm::new(&image).args(["-device", "virtio-scsi-device"]);
            expect(
                attach(vm, "d", &options, &disk, device),
                &["loaded 1.", "not saved", error],
            );
        }
    }
}

#[test]
fn a_vm_that_is_killed_while_it_saves_loses_nothing_that_it_had_saved() {
    let (image, folder) = (counter(), Scratch::new());
    let disk = blank(&folder, "state", MIB);
    let last = |log: &str, word: &str| -> u32 {
        let mut numbers = log
            .lines()
            .filter_map(|line| line.trim().strip_prefix(word)?.strip_suffix('.'));
        numbers.next_back().unwrap().parse().unwrap()
    };
    let mut saved = 0;
    for _ in 0..4 {
        let vm = Vm::new(&image)
            .state(&disk)
            .user(&[])
            .set("app.arg=for-ever")
            .start();
        vm.wait_for(&format!("saved {}.", saved + 6));
        vm.signal(Signal::SIGKILL);
        vm.wait_exit();
        assert!(
            [saved, saved + 1].contains(&last(&vm.log(), "loaded ")),
            "{saved}: {}",
            vm.log()
        );
        saved = last(&vm.log(), "saved ");
    }
}

#[test]
fn an_image_keeps_state_in_its_partition_and_hands_it_to_a_second_disk() {
    require!(tool("grub-mkimage"));
    let (image, folder) = (counter(), Scratch::new());
    let pack = || Image::pack([image.to_str().unwrap(), "--format", "raw"]);
    let (first, fresh) = (pack(), pack());
    let google = || {
        let vm = Vm::blank()
            .machine("pc")
            .args(["-device", "virtio-scsi-pci,disable-modern=on"]);
        attach(vm, "boot", "file=", &first, "scsi-hd,scsi-id=1,bootindex=0")
    };
    expect(google(), &["none yet, on virtio-scsi disk 1:0", "saved 1."]);
    let (used, unused) = (fs::read(&first).unwrap(), fs::read(&fresh).unwrap());
    let partition = unused.len() - MIB as usize;
    assert!(used[..partition] == unused[..partition]);

    let second = blank(&folder, "state", MIB);
    let both = attach(google(), "d", "file=", &second, "scsi-hd,scsi-id=2");
    expect(
        both,
        &["copying from virtio-scsi disk 1:0", "loaded 1.", "saved 2."],
    );
    let log = run(eyot()
        .arg("run")
        .arg(fresh.path())
        .args(["-p", "0", "--state"])
        .arg(&second));
    assert!(
        log.contains("loaded 2.") && log.contains("saved 3."),
        "{log}"
    );
}

#[test]
fn the_command_makes_the_file_and_refuses_one_that_is_not_for_it() {
    let (image, folder) = (counter(), Scratch::new());
    let with_state = |name: &str| {
        let mut command = eyot();
        command
            .current_dir(&folder)
            .arg("run")
            .arg(image.path())
            .args(["-p", "0:80", "--state", name]);
        command
    };
    let name = "a,b:c";
    assert!(run(with_state(name).arg("--dry-run")).contains("a,,b:c"));
    assert!(run(&mut with_state(name)).contains("saved 1."));
    assert_eq!(
        folder.join(name).metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    let running = Process::spawn(with_state(name).args(["--machine", "q35", "--arg", "for-ever"]));
    running.wait_for("loaded 1.");

    let (notes, archive) = (
        folder.write("notes", "mine"),
        folder.write("archive", pattern(2 << 20)),
    );
    for (name, reason) in [
        (name, "another `eyot run` is using it"),
        ("notes", "smaller than 1 MiB"),
        ("archive", "is not Eyot's state"),
        (".", "Is a directory"),
        ("missing/state", "No such file"),
    ] {
        let ended = output(&mut with_state(name));
        let errors = String::from_utf8_lossy(&ended.stderr);
        assert!(
            ended.status.code() == Some(1) && errors.contains(reason),
            "{errors}"
        );
    }
    assert!(fs::read(notes).unwrap() == b"mine" && fs::read(archive).unwrap() == pattern(2 << 20));
}
