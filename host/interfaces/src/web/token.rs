//! The token that every write needs.

use std::{
    fs,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use scanloop_store::Store;
use subtle::ConstantTimeEq;

use crate::secret_file;

const LONGEST: usize = 1024;
const EASILY_GUESSED: usize = 16;

/// It has no `Debug` and no `Display`, so that it can't slip into a log.
pub(super) struct Token(pub(super) String);

/// Where the store's own token is kept.
pub(super) fn file_in(store: &Store) -> PathBuf {
    store.dir().join("token")
}

impl Token {
    /// No error quotes the file.
    pub(super) fn read(file: &Path) -> Result<Self, String> {
        let (text, name) = (secret_file::read(file)?, file.display());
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
            return Ok(Self(token.into()));
        };
        Err(format!(
            "the token file {name} {mistake}. Write one line into it, such as from `openssl rand -hex 16`"
        ))
    }

    /// A warning if this token, from `file`, is short.
    pub(super) fn weakness(&self, file: &Path) -> Option<String> {
        let (name, advice) =
            (file.display(), format!("Give it {EASILY_GUESSED} characters or more"));
        (self.0.len() < EASILY_GUESSED)
            .then(|| format!("the token in {name} could be guessed. {advice}"))
    }

    /// The store's own token, which is made if its file is missing or empty.
    pub(super) fn of_store(store: &Store) -> Result<Self, String> {
        let file = file_in(store);
        if fs::metadata(&file).is_ok_and(|metadata| metadata.len() > 0) {
            let kept = Self::read(&file)?;
            kept.weakness(&file).inspect(|warning| log::warn!("{warning}"));
            return Ok(kept);
        }
        let fresh =
            Self::random().map_err(|error| format!("can't make a random token: {error}"))?;
        // The error's own text names the draft, which differs at each attempt.
        let failed = |error: io::Error| format!("can't write {}: {}", file.display(), error.kind());
        fresh.write(store, &file).map_err(failed)?;
        Ok(fresh)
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
