//! Whose the store's files are: root gives away what it makes, and a refusal names the owner.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::Path,
};

use rustix::{
    fs::{Access, AtFlags, Gid, OFlags, Uid, access, chownat},
    process::geteuid,
};

/// A user and a group.
#[derive(Clone, Copy)]
pub(crate) struct Owner(Uid, Gid);

impl Owner {
    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        fs::metadata(path).map(|found| Self(Uid::from_raw(found.uid()), Gid::from_raw(found.gid())))
    }

    /// This user with the group of `other`, unless that is root's.
    pub(crate) fn with_group_of(self, other: Self) -> Self {
        if other.1.is_root() { self } else { Self(self.0, other.1) }
    }

    /// Makes `path` this owner's, if both it and this program are root's. The folder's owner could
    /// have put a link there, so a file with a second name is left alone, and no link is followed.
    pub(crate) fn receive(self, path: &Path) -> io::Result<()> {
        if !geteuid().is_root() || self.0.is_root() && self.1.is_root() {
            return Ok(());
        }
        // Closing any other kind of descriptor would drop SQLite's locks on the file.
        let flags = (OFlags::PATH | OFlags::NOFOLLOW).bits().cast_signed();
        let file = File::options().read(true).custom_flags(flags).open(path)?;
        let found = file.metadata()?;
        if found.uid() == 0 && (found.is_dir() || found.nlink() == 1) {
            // A file system without owners refuses, and locks nobody out either.
            let _ = chownat(&file, "", Some(self.0), Some(self.1), AtFlags::EMPTY_PATH);
        }
        Ok(())
    }
}

/// Under root, gives a new file the owner and group of its folder, so that the service can use it.
pub fn give_to_folders_owner(path: &Path) -> io::Result<()> {
    Owner::of(path.parent().unwrap_or(path))?.receive(path)
}

/// "Can't VERB PATH", the cause, and what to try. `path` is the store `dir`, or a file in it.
pub fn explain(verb: &str, path: &Path, dir: &Path, error: &io::Error) -> String {
    let advice = match error.kind() {
        io::ErrorKind::PermissionDenied => advise_on_access(path, dir),
        _ => None,
    };
    let advice = advice.unwrap_or_else(|| format!("{error}. Check the disk"));
    format!("can't {verb} {}: {advice}", path.display())
}

fn advise_on_access(path: &Path, dir: &Path) -> Option<String> {
    let (path, dir) = (std::path::absolute(path).ok()?, std::path::absolute(dir).ok()?);
    // The nearest thing that can be seen is what bars the way, unless it is open and its folder is not.
    let mut visible = path.ancestors().filter(|path| path.exists());
    let nearest = visible.next()?;
    let is_open = nearest.is_file() && access(nearest, Access::READ_OK | Access::WRITE_OK).is_ok();
    let barrier = if is_open { visible.next()? } else { nearest };
    let (Owner(owner, _), us) = (Owner::of(barrier).ok()?, geteuid());
    let [owners_name, our_name] = [owner, us].map(|user| user_name(user.as_raw()));
    let subject = if barrier == path { "it".into() } else { barrier.display().to_string() };
    let is_ours_to_take = |Owner(user, _)| user == us || user.is_root();
    let remedy = if !barrier.starts_with(&dir) {
        format!("Let {our_name} use that folder, or give [store] another `dir`")
    } else if owner == us {
        format!("Run `chmod -R u+rwX {}`", quoted(&dir))
    } else if let Some(Owner(user, _)) = Owner::of(&dir).ok().filter(|of| !is_ours_to_take(*of)) {
        // Taking the store would lock its service out.
        format!("Run scanloop as {}", user_name(user.as_raw()))
    } else {
        format!("Run `sudo chown -R {}: {}`", our_name.trim_start_matches("user "), quoted(&dir))
    };
    Some(format!("{subject} belongs to {owners_name}, and is closed to {our_name}. {remedy}"))
}

/// As a shell takes it.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// Reads only `/etc/passwd`, since asking a directory service could block.
pub fn user_name(uid: u32) -> String {
    let users = fs::read_to_string("/etc/passwd").unwrap_or_default();
    let is_theirs = |line: &&str| line.split(':').nth(2) == Some(&uid.to_string());
    let name = users.lines().find(is_theirs).and_then(|line| line.split(':').next());
    name.map_or(format!("user {uid}"), String::from)
}
