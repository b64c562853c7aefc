//! The token that every write needs.

use std::{
    fs,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use scanloop_base::{
    failure::{Failure, Result},
    input::read_text_up_to,
};
use scanloop_store::Store;
use subtle::ConstantTimeEq;

const LONGEST: usize = 1024;
const EASILY_GUESSED: usize = 16;

/// It has no `Debug` and no `Display`, so that it can't slip into a log.
pub(super) struct Token(pub(super) String);

impl Token {
    /// No error quotes the file.
    pub(super) fn read(file: &Path) -> Result<Self, String> {
        let (text, name) = (read_text_up_to(file, 1 << 20)?, file.display());
        let token = text.trim();
        let mistake = if token.is_empty() {
            "is empty"
        } else if token.contains('\n') {
            "has more than one line"
        } else if token.len() > LONGEST {
            "has more than 1024 characters"
        } else if !token.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ') {
            "has a character that is not ASCII, which browsers can't send"
        } else {
            if token.len() < EASILY_GUESSED {
                log::warn!(
                    "the token in {name} could be guessed. Give it {EASILY_GUESSED} characters or more"
                );
            }
            return Ok(Self(token.into()));
        };
        Err(format!(
            "the token file {name} {mistake}. Write one line into it, such as from `openssl rand -hex 16`"
        ))
    }

    /// The store's own token and its file, which are made once. A store that fails is no reason not
    /// to run: the token is then one that nobody knows.
    pub(super) fn of_store(store: &Store) -> Result<(Self, PathBuf)> {
        let file = store.dir().join("token");
        let fresh = Self::random()
            .map_err(|error| Failure::Plant(format!("can't make a random token: {error}")))?;
        let kept = if fs::metadata(&file).is_ok_and(|metadata| metadata.len() > 0) {
            Self::read(&file)
        } else {
            let failed = |error| format!("can't write {}: {error}", file.display());
            fresh.write(store, &file).map(|()| Self(fresh.0.clone())).map_err(failed)
        };
        let token = kept.unwrap_or_else(|cause| {
            log::error!("no token is accepted until the next start: {cause}");
            fresh
        });
        Ok((token, file))
    }

    fn random() -> io::Result<Self> {
        let mut bytes = [0; 16];
        fs::File::open("/dev/urandom")?.read_exact(&mut bytes)?;
        Ok(Self(format!("{:032x}", u128::from_le_bytes(bytes))))
    }

    /// The temporary file is private from its creation, so the token is never exposed.
    fn write(&self, store: &Store, file: &Path) -> io::Result<()> {
        let mut draft = tempfile::NamedTempFile::with_prefix_in("token.", store.dir())?;
        writeln!(draft, "{}", self.0)?;
        if !store.is_scratch() {
            draft.as_file().sync_all()?;
        }
        draft.persist(file)?;
        Ok(())
    }

    /// Compares in constant time.
    pub(super) fn is(&self, given: &str) -> bool {
        self.0.as_bytes().ct_eq(given.as_bytes()).into()
    }
}
