//! What `backup` and `restore` refuse, and that nothing has changed then.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{Read, Write},
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use scanloop_test_support::outside;
use serde_json::Value as Json;

use crate::{backup::carried, program::Site, recording::export};

/// A plant that has run once.
fn stored() -> Site {
    let site = Site::with_plant("variable = [{ name = 'limit', initial = 5 }]");
    site.run("run plant.toml --for 100ms --quiet").expect_status(0);
    site
}

/// Every file and folder below `dir`, with its contents.
fn tree(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            found.extend(tree(&path));
        }
        found.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    found
}

#[track_caller]
fn expect_refusal(site: &Site, arguments: &str, cause: &str) {
    let before = tree(&site.path(""));
    site.run(arguments).expect_status(2).expect_stderr(&[cause]);
    assert!(tree(&site.path("")) == before, "`{arguments}` has changed something");
}

/// Writes `b.zip` again as `edited.zip`, with each entry's name and contents passed through `edit`.
fn repack(site: &Site, edit: impl Fn(&mut String, &mut Vec<u8>)) {
    let mut from = zip::ZipArchive::new(File::open(site.path("b.zip")).unwrap()).unwrap();
    let mut to = zip::ZipWriter::new(File::create(site.path("edited.zip")).unwrap());
    for mut name in Vec::from_iter(from.file_names().map(|name| name.unwrap().into_owned())) {
        let mut contents = Vec::new();
        from.by_name(&name).unwrap().read_to_end(&mut contents).unwrap();
        edit(&mut name, &mut contents);
        to.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        to.write_all(&contents).unwrap();
    }
    to.finish().unwrap();
}

fn with_name(site: &Site, old: &str, new: &str) {
    repack(site, |name, contents| match name.as_str() {
        "manifest.json" => *contents = String::from_utf8_lossy(contents).replace(old, new).into(),
        _ => *name = name.replace(old, new),
    });
}

#[test]
fn a_damaged_cut_or_too_new_file_changes_nothing() {
    let (site, restore) = (carried(&stored()), "restore edited.zip new/plant.toml");
    let whole = fs::read(site.path("b.zip")).unwrap();
    let mut flipped = whole.clone();
    flipped[50] ^= 1;
    for bytes in [&whole[..whole.len() - 30], &whole[..0], &flipped] {
        site.write("edited.zip", bytes);
        expect_refusal(&site, restore, "damaged, cut short, or no backup");
    }
    repack(&site, |name, contents| {
        contents.iter_mut().filter(|_| name == "plant.toml").for_each(|byte| *byte ^= 1)
    });
    expect_refusal(&site, restore, "its checksum is wrong");
    for version in ["format", "store_version"] {
        repack(&site, |name, contents| {
            if name == "manifest.json" {
                let mut manifest: Json = serde_json::from_slice(contents).unwrap();
                manifest[version] = 99.into();
                *contents = manifest.to_string().into();
            }
        });
        expect_refusal(&site, restore, "newer scanloop");
    }
}

#[test]
fn a_database_that_is_too_new_is_found_late_and_all_is_taken_back() {
    let old = stored();
    let db = rusqlite::Connection::open(old.path("plant.state/history.db")).unwrap();
    db.execute_batch("PRAGMA user_version = 99").unwrap();
    expect_refusal(&carried(&old), "restore b.zip new/plant.toml", "newer scanloop");
}

#[test]
fn no_name_in_the_archive_leads_out_of_the_targets() {
    let (site, restore) = (carried(&stored()), "restore edited.zip new/plant.toml --force");
    let absolute = format!("files/{}", site.path("stray").display());
    for name in ["files/../stray", "store/../../stray", "../stray", &absolute] {
        with_name(&site, "store/journal.db", name);
        expect_refusal(&site, restore, "no place for a plant's file");
    }
    site.write("new/plant.toml", "");
    site.write("other/kept", "");
    symlink(site.path("other"), site.path("new/link")).unwrap();
    with_name(&site, "store/journal.db", "files/link/stray");
    expect_refusal(&site, restore, "through the link");
}

#[test]
fn nothing_is_replaced_unasked_and_what_is_replaced_is_kept() {
    let site = stored();
    site.run("backup plant.toml b.zip").expect_status(0);
    expect_refusal(&site, "backup plant.toml b.zip", "--force");
    expect_refusal(&site, "backup plant.toml plant.toml --force", "is no backup");
    expect_refusal(&site, "backup plant.toml unmounted/b.zip", "no folder unmounted");
    expect_refusal(&site, "restore b.zip new/", "such as new/plant.toml");
    site.run("backup plant.toml b.zip --force").expect_status(0);

    site.write("plant.toml", "# Edited");
    site.write("plant.state/history.db-wal", "an old log");
    expect_refusal(
        &site,
        "restore b.zip plant.toml",
        "would replace plant.toml, the store plant.state",
    );
    site.write("plant.state/restore-unfinished", "");
    site.run("backup plant.toml c.zip").expect_status(1).expect_stderr(&["was cut off"]);
    let said = site.run("restore b.zip plant.toml --force --json").expect_status(0).json();
    assert_eq!(said[0]["set_aside"][0], "plant.state/before-restore-1");
    let kept = ["plant.toml.before-restore-1", "plant.state/before-restore-1/history.db-wal"];
    assert_eq!(
        kept.map(|name| fs::read_to_string(site.path(name)).unwrap()),
        ["# Edited", "an old log"]
    );
    site.run("run plant.toml --for 100ms --quiet").expect_status(0);
    let kinds = export(&site, "--events").into_iter().map(|row| row[1].clone());
    let kinds = Vec::from_iter(kinds.filter(|kind| kind != "clock"));
    assert_eq!(kinds, ["start", "stop", "restore", "start", "stop"]);
}

#[test]
fn a_damaged_database_is_carried_but_fails_the_command() {
    let site = stored();
    site.write("plant.state/journal.db", [7; 4096]);
    site.run("backup plant.toml b.zip").expect_status(1).expect_stderr(&["journal.db is damaged"]);
    site.run("restore b.zip new/plant.toml").expect_status(0);
    assert_eq!(fs::read(site.path("new/plant.state/journal.db.corrupt-1")).unwrap(), [7; 4096]);
}

#[test]
fn a_damaged_or_lesser_backup_never_replaces_an_earlier_one() {
    const HISTORY: &str = "plant.state/history.db";
    fn edit(site: &Site, sql: &str) {
        rusqlite::Connection::open(site.path(HISTORY)).unwrap().execute_batch(sql).unwrap();
    }
    let site = Site::with_plant("variable = [{ name = 'limit', initial = 5 }]");
    site.run("run plant.toml --for 1s --quiet").expect_status(0);
    site.run("backup plant.toml b.zip").expect_status(0);
    let [good, history] = ["b.zip", HISTORY].map(|name| fs::read(site.path(name)).unwrap());
    let harms: [(&str, &dyn Fn()); 6] = [
        ("not a database", &|| fs::write(site.path(HISTORY), [7; 5000]).unwrap()),
        ("it is empty", &|| fs::write(site.path(HISTORY), "").unwrap()),
        ("lacks store/history.db", &|| fs::remove_file(site.path(HISTORY)).unwrap()),
        ("not as they were written", &|| edit(&site, "UPDATE series SET unit = 'W'")),
        ("wrong checksum", &|| edit(&site, "UPDATE batches SET changes = x'0102030405'")),
        ("history is shorter", &|| edit(&site, "DELETE FROM batches")),
    ];
    for (number, (flaw, harm)) in (1..).zip(harms) {
        harm();
        site.run("backup plant.toml b.zip --force").expect_status(1).expect_stderr(&[flaw]);
        assert!(fs::read(site.path("b.zip")).unwrap() == good, "{flaw}");
        site.run(&format!("restore b.incomplete-{number}.zip new{number}/plant.toml"))
            .expect_status(0)
            .expect_stderr(&["was not complete", flaw]);
        site.write(HISTORY, &history);
    }
    site.run("run plant.toml --for 100ms --quiet").expect_status(0);
    site.run("backup plant.toml b.zip --force").expect_status(0);
    assert!(fs::read(site.path("b.zip")).unwrap() != good);
}

#[test]
fn a_full_disk_is_named_and_is_left_as_it_was() {
    let Some(()) = outside::own_mounts() else { return };
    let site = stored();
    site.write("plant.state/large", Vec::from_iter((0..300_000).map(|_| fastrand::u8(..))));
    site.run("backup plant.toml b.zip").expect_status(0);
    fs::create_dir(site.path("small")).unwrap();
    let mount = |arguments: &[&str], program| {
        Command::new(program).args(arguments).arg(site.path("small")).status()
    };
    assert!(mount(&["-t", "tmpfs", "-o", "size=128k", "tmpfs"], "mount").unwrap().success());
    for command in ["backup plant.toml small/b.zip", "restore b.zip small/plant.toml"] {
        site.run(command).expect_status(1).expect_stderr(&["the disk is full"]);
        assert_eq!(tree(&site.path("small")).len(), 0, "{command}");
    }
    assert!(mount(&[], "umount").unwrap().success());
}
