//! An OCI image archive whose one layer holds the disk, as KubeVirt's `containerDisk` wants it.

use std::fs::File;
use std::io::{self, BufReader, Seek, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use ring::digest::{Context, Digest, SHA256};
use serde_json::{Value, json};
use tar::{Builder, EntryType, Header};

/// KubeVirt reads the disk as the user and the group `qemu`.
const QEMU_ID: u64 = 107;

const MEDIA_TYPE: &str = "application/vnd.oci.image";

/// Writes the archive to `output`. The layer waits in `scratch`, as its digest comes before it.
pub fn write(disk: &File, mut scratch: &File, output: &File) -> io::Result<()> {
    let (diff_id, layer): (Blob, Blob) = write_layer(disk, scratch)?;
    let mut archive: Builder<&File> = Builder::new(output);
    add_json(
        &mut archive,
        "oci-layout",
        &json!({"imageLayoutVersion": "1.0.0"}),
    )?;
    scratch.rewind()?;
    archive.append_data(&mut file_header(layer.size, 0), layer.path(), scratch)?;

    let config: Blob = add_blob(
        &mut archive,
        &json!({
            "architecture": "amd64",
            "os": "linux",
            "config": {},
            "rootfs": {"type": "layers", "diff_ids": [diff_id.digest()]},
            "history": [{"created_by": "eyot image"}],
        }),
    )?;
    let manifest: Blob = add_blob(
        &mut archive,
        &json!({
            "schemaVersion": 2,
            "mediaType": format!("{MEDIA_TYPE}.manifest.v1+json"),
            "config": config.descriptor("config.v1+json"),
            "layers": [layer.descriptor("layer.v1.tar+gzip")],
        }),
    )?;
    let mut entry: Value = manifest.descriptor("manifest.v1+json");
    entry["annotations"] = json!({"org.opencontainers.image.ref.name": "latest"});
    add_json(
        &mut archive,
        "index.json",
        &json!({"schemaVersion": 2, "manifests": [entry]}),
    )?;
    archive.finish()
}

/// Gives the layer as it is before compression, and after.
fn write_layer(mut disk: &File, output: &File) -> io::Result<(Blob, Blob)> {
    let compressor = GzEncoder::new(Hashing::new(output), Compression::default());
    let mut layer = Builder::new(Hashing::new(compressor));
    let mut folder: Header = file_header(0, QEMU_ID);
    folder.set_entry_type(EntryType::Directory);
    folder.set_mode(0o755);
    layer.append_data(&mut folder, "disk/", io::empty())?;
    disk.rewind()?;
    let mut file: Header = file_header(disk.metadata()?.len(), QEMU_ID);
    layer.append_data(
        &mut file,
        "disk/disk.img",
        BufReader::with_capacity(1 << 20, disk),
    )?;
    let (compressor, plain) = layer.into_inner()?.finish();
    Ok((plain, compressor.finish()?.finish().1))
}

fn file_header(size: u64, owner: u64) -> Header {
    let mut header = Header::new_ustar();
    header.set_size(size);
    header.set_mode(0o644);
    header.set_uid(owner);
    header.set_gid(owner);
    header.set_mtime(0);
    header
}

fn add_blob(archive: &mut Builder<&File>, value: &Value) -> io::Result<Blob> {
    let mut hashing = Hashing::new(io::sink());
    hashing.write_all(value.to_string().as_bytes())?;
    let blob: Blob = hashing.finish().1;
    add_json(archive, &blob.path(), value).map(|()| blob)
}

fn add_json(archive: &mut Builder<&File>, path: &str, value: &Value) -> io::Result<()> {
    let text: String = value.to_string();
    archive.append_data(
        &mut file_header(text.len() as u64, 0),
        path,
        text.as_bytes(),
    )
}

/// What names some bytes.
struct Blob {
    sha256: String,
    size: u64,
}

impl Blob {
    fn digest(&self) -> String {
        format!("sha256:{}", self.sha256)
    }

    fn path(&self) -> String {
        format!("blobs/sha256/{}", self.sha256)
    }

    fn descriptor(&self, kind: &str) -> Value {
        json!({
            "mediaType": format!("{MEDIA_TYPE}.{kind}"),
            "digest": self.digest(),
            "size": self.size,
        })
    }
}

/// Hashes and counts what is written through it.
struct Hashing<W> {
    inner: W,
    hasher: Context,
    size: u64,
}

impl<W> Hashing<W> {
    fn new(inner: W) -> Self {
        Self {
            inner,
            hasher: Context::new(&SHA256),
            size: 0,
        }
    }

    fn finish(self) -> (W, Blob) {
        let hash: Digest = self.hasher.finish();
        let sha256: String = hash
            .as_ref()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let size: u64 = self.size;
        (self.inner, Blob { sha256, size })
    }
}

impl<W: Write> Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length: usize = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..length]);
        self.size += length as u64;
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
