//! The working folder, `/tmp`, `/dev` and `/etc`.

use crate::{code, errno};
use std::fs::{self, File, OpenOptions};
use std::io::{Read, Result, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::UNIX_EPOCH;
use std::{env, process};

fn list(folder: impl AsRef<Path>) -> Result<Vec<(String, bool)>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        names.push((
            entry.file_name().into_string().unwrap(),
            entry.file_type()?.is_dir(),
        ));
    }
    names.sort();
    Ok(names)
}

pub fn run() -> Result<()> {
    show!(
        list(".")?,
        list("sub")?,
        fs::read_to_string("sub/../config.toml")?
    );
    let metadata = fs::metadata("sub/data")?;
    show!(
        metadata.len(),
        metadata.is_file(),
        metadata
            .modified()?
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs()
    );
    show!(
        errno(File::open("absent")),
        errno(File::open("config.toml/x")),
        errno(File::open("config.toml/"))
    );
    show!(
        errno(fs::read("sub")),
        errno(fs::read_dir("config.toml")),
        errno(fs::read_link("sub"))
    );
    show!(fs::canonicalize("./sub//data")? == env::current_dir()?.join("sub/data"));
    show!(
        fs::write("/dev/null", "gone")?,
        File::open("/dev/urandom")?.read(&mut [0; 9])?
    );
    let source = fs::canonicalize("config.toml")?;

    let folder = env::temp_dir().join(format!("calls-{}", process::id()));
    fs::create_dir_all(folder.join("a/b"))?;
    env::set_current_dir(&folder)?;
    let mut file = OpenOptions::new()
        .read(true)
        .write(true)
        .create_new(true)
        .open("a/file")?;
    file.write_all(b"hello")?;
    file.write_all_at(b"!", 7)?;
    OpenOptions::new()
        .append(true)
        .open("a/file")?
        .write_all(b"end")?;
    show!(
        fs::read("a/file")?,
        file.seek(SeekFrom::End(-2))?,
        code(file.seek(SeekFrom::Current(-99)))
    );
    file.set_len(2)?;
    show!(
        errno(File::create_new("a/file")),
        errno(fs::create_dir("a")),
        errno(fs::remove_dir("a"))
    );
    show!(
        errno(fs::remove_file("a")),
        errno(fs::rename("a", "a/b/c")),
        errno(fs::rename("a/file", "a/b"))
    );
    show!(
        fs::rename("a/file", "moved")?,
        fs::copy(source, "copy")?,
        list(".")?,
        fs::read("moved")?
    );
    show!(errno(File::open("moved")?.write(b"x")));
    fs::remove_dir_all(&folder)?;
    show!(folder.exists(), file.read_at(&mut [0; 9], 0)?);
    Ok(())
}

/// Only for Eyot.
pub fn limits() -> Result<()> {
    show!(
        errno(File::create("new")),
        errno(fs::write("config.toml", "")),
        errno(fs::remove_file("config.toml"))
    );
    for _ in 0..2 {
        let mut file = File::create("/tmp/large")?;
        let mut megabytes = 0;
        while file.write_all(&[0; 1 << 20]).is_ok() {
            megabytes += 1;
        }
        show!(
            (4..16).contains(&megabytes),
            errno(file.write_all(&[0; 1 << 20]))
        );
        fs::remove_file("/tmp/large")?;
    }
    let roots = fs::read_to_string("/etc/ssl/certs/ca-certificates.crt")?;
    show!(roots.matches("BEGIN CERTIFICATE").count() > 100);
    Ok(())
}
