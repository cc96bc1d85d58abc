//! The stored state, and the disk that keeps it if there is one.

use super::stored::{Record, Stored};
use eyot_format::state::MAX_LENGTH;
use eyot_kernel::platform::State;
use std::cell::{Ref, RefCell};
use tokio::sync::Mutex;

const WITHOUT_STATE: &str =
    "so each boot asks for a new certificate, and an authority allows only a few a week";

pub struct Storage {
    stored: RefCell<Stored>,
    disk: Mutex<Option<State>>,
    /// Those of this image. The records of others are kept for a return to an earlier image.
    names: Vec<String>,
}

impl Storage {
    pub async fn open(names: &[String]) -> Self {
        let disk: Option<State> = State::open().await;
        let stored: Option<Stored> = disk
            .as_ref()
            .and_then(|disk| Stored::parse(disk.contents()));
        match (&disk, &stored) {
            (None, _) => {
                log::warn!(
                    "acme: there is no state disk, {WITHOUT_STATE}; attach one (--state FILE)"
                )
            }
            (_, None) => log::warn!(
                "acme: the state is another program's or a later release's, and is left alone, {WITHOUT_STATE}; attach a blank disk"
            ),
            _ => {}
        }
        Self {
            disk: Mutex::new(disk.filter(|_| stored.is_some())),
            stored: RefCell::new(stored.unwrap_or_default()),
            names: names.into(),
        }
    }

    pub fn get(&self) -> Ref<'_, Stored> {
        self.stored.borrow()
    }

    /// Returns once the change would survive a power cut, or the failure to save it is logged.
    pub async fn update(&self, change: impl FnOnce(&mut Stored)) {
        change(&mut self.stored.borrow_mut());
        if let Some(disk) = &mut *self.disk.lock().await {
            let bytes: Vec<u8> = self.encode();
            if bytes != disk.contents() {
                let _ = disk.save(&bytes).await;
            }
        }
    }

    pub async fn save_record(&self, name: &str, record: &Record) {
        self.update(|stored| drop(stored.names.insert(name.into(), record.clone())))
            .await;
    }

    fn encode(&self) -> Vec<u8> {
        let stored: &mut Stored = &mut self.stored.borrow_mut();
        let bytes: Vec<u8> = stored.encode();
        if bytes.len() <= MAX_LENGTH {
            return bytes;
        }
        stored.names.retain(|name, _| self.names.contains(name));
        stored.encode()
    }
}
