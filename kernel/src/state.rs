//! What outlives the VM: choosing the disk that holds it, loading it and saving it.

use crate::virtio::{self, DiskError, VirtioDisk};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use eyot_format::state::{Area, Loaded, Refusal, SaveError, Store, survey};

/// One string of bytes, and the disk that keeps it.
pub struct State {
    store: Store<VirtioDisk>,
    contents: Vec<u8>,
}

/// A disk that may hold the state.
struct Candidate {
    store: Store<VirtioDisk>,
    area: Area,
    contents: Option<Vec<u8>>,
}

impl State {
    /// Looks at every disk, and logs what it finds. `None` if none can be used. Call it only once.
    pub async fn open() -> Option<Self> {
        let mut candidates: Vec<Candidate> = Vec::new();
        for disk in virtio::find_disks().await {
            let name: String = format!("{disk}");
            match Candidate::examine(disk).await {
                Ok(candidate) if candidate.is_useless() => {
                    log::warn!("state: {name} is left alone: {}", DiskError::ReadOnly)
                }
                Ok(candidate) => candidates.push(candidate),
                Err(refusal) => log::warn!("state: {name} is left alone: {refusal}"),
            }
        }
        let best: usize = (0..candidates.len()).min_by_key(|&index| candidates[index].rank())?;
        let chosen: Candidate = candidates.remove(best);
        let disk: &VirtioDisk = chosen.store.disk();
        if disk.is_read_only() {
            log::warn!("state: {disk} is read-only, so nothing can be saved");
        }
        let inherited: Option<Candidate> = candidates
            .into_iter()
            .find(|other| other.contents.is_some());
        match (&chosen.contents, inherited) {
            (Some(_), _) => log::info!("state: record {} on {disk}", chosen.store.sequence()),
            (None, Some(source)) => return Some(Self::copy(source, chosen.store).await),
            (None, None) => log::info!("state: none yet, on {disk}"),
        }
        Some(Self {
            store: chosen.store,
            contents: chosen.contents.unwrap_or_default(),
        })
    }

    /// So a disk that is added later takes over what the image's partition held.
    async fn copy(source: Candidate, store: Store<VirtioDisk>) -> Self {
        log::info!(
            "state: copying from {} to {}",
            source.store.disk(),
            store.disk()
        );
        let contents: Vec<u8> = source.contents.unwrap_or_default();
        let mut state = Self {
            store,
            contents: Vec::new(),
        };
        if state.save(&contents).await.is_err() {
            state.contents = contents;
        }
        state
    }

    /// What was last saved; empty if nothing was.
    pub fn contents(&self) -> &[u8] {
        &self.contents
    }

    /// Replaces the contents, and returns once they would survive a power cut. It logs a failure.
    pub async fn save(&mut self, contents: &[u8]) -> Result<(), SaveError<DiskError>> {
        let saved: Result<(), SaveError<DiskError>> = self.store.save(contents).await;
        match &saved {
            Ok(()) => self.contents = contents.into(),
            Err(error) => log::warn!("state: not saved on {}: {error}", self.store.disk()),
        }
        saved
    }
}

impl Candidate {
    async fn examine(mut disk: VirtioDisk) -> Result<Self, Refusal<DiskError>> {
        let area: Area = survey(&mut disk).await?;
        let (store, loaded): (Store<VirtioDisk>, Loaded) = Store::open(disk, area).await?;
        if loaded.damaged != 0 {
            let outcome: &str = match loaded.contents {
                Some(_) => "the last good one is used",
                None => "no good one is left",
            };
            let disk: &VirtioDisk = store.disk();
            log::warn!(
                "state: a record on {disk} is damaged, or its save was cut short; {outcome}"
            );
        }
        Ok(Self {
            store,
            area,
            contents: loaded.contents,
        })
    }

    fn is_useless(&self) -> bool {
        self.store.disk().is_read_only() && self.contents.is_none()
    }

    /// The lowest is used: a writable disk first, then one that outlives the image, then one in use.
    fn rank(&self) -> [bool; 4] {
        [
            self.store.disk().is_read_only(),
            self.area.is_partition(),
            self.contents.is_none(),
            self.area.is_blank(),
        ]
    }
}
