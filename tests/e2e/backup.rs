//! `backup` and `restore`: what is carried, and where it arrives.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink},
};

use rusqlite::Connection;
use scanloop_test_support::outside;

use crate::{
    bench::bus_table,
    program::{Site, wait_until},
    recording::export,
    stored_plant::{RUN, StoredPlant, sample},
};

const MAP: &str = "[[point]]\nname = 'level'\naddress = 0\ntype = 'u16'";

/// Backs `old` up, and gives an empty site with that file as `b.zip`.
pub(crate) fn carried(old: &Site) -> Site {
    old.run("backup plant.toml b.zip").expect_status(0);
    let new = Site::default();
    fs::rename(old.path("b.zip"), new.path("b.zip")).unwrap();
    new
}

fn read(site: &Site, name: &str) -> String {
    fs::read_to_string(site.path(name)).unwrap()
}

fn queued_messages(site: &Site, store: &str) -> i64 {
    let db = Connection::open(site.path(store).join("mqtt.db")).unwrap();
    db.query_row("SELECT count(*) FROM queue", [], |row| row.get(0)).unwrap_or(0)
}

#[test]
fn a_running_plant_goes_on_elsewhere_with_all_that_it_had_stored() {
    // The broker accepts no MQTT connection, so messages wait in the store.
    let broker = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut plant =
        StoredPlant::new(&format!("mqtt.url = 'mqtt://{}'", broker.local_addr().unwrap()));
    let mut run = plant.site.start(RUN);
    plant.fill_store(&mut run);
    let has_queue = || {
        plant.files().contains(&"mqtt.db".into()) && queued_messages(&plant.site, "plant.state") > 0
    };
    wait_until("a queued message", || has_queue().then_some(()));
    assert!(plant.site.path("plant.state/history.db-wal").metadata().unwrap().len() > 0);
    let new = carried(&plant.site);
    assert_eq!(new.path("b.zip").metadata().unwrap().mode() & 0o777, 0o600);
    let arguments = format!("restore {} plant.toml --force", new.path("b.zip").display());
    plant.site.run(&arguments).expect_status(1).expect_stderr(&["a controller is running"]);
    run.stop().expect_status(0);

    let said = new.run("restore b.zip plant.toml").expect_status(0).stdout;
    assert!(
        said.contains("scanloop check plant.toml") && said.contains("[mqtt] are discarded"),
        "{said}"
    );
    new.run("restore b.zip other/plant.toml --keep-queue").expect_status(0);
    assert!(
        queued_messages(&new, "plant.state") == 0 && queued_messages(&new, "other/plant.state") > 0
    );
    assert_eq!(export(&new, "--events").last().unwrap()[1], "restore");
    plant.site = new;
    assert!(plant.has_total("9123.51"));
    let mut run = plant.site.start(RUN);
    assert_eq!(sample(&mut run, "limit", "good")["value"], 12);
    plant.wait_for_alarms(["acked", "shelved"]);
    assert!(!run.stop().stderr.contains("did not stop cleanly"));
}

#[test]
fn files_from_elsewhere_arrive_beside_the_plant_file_which_then_names_them() {
    let (old, elsewhere) = (Site::default(), Site::default());
    let (map, store) = (elsewhere.path("far.toml"), elsewhere.path("store"));
    let buses =
        bus_table("modbus", "tty", "", "m", [1, 2], "").replacen("ald1", "maps/near.toml", 1);
    let buses = buses.replace("ald1", map.to_str().unwrap());
    old.write("plant.toml", format!("# Ours\r\nstore.dir = {store:?}\nweb.token_file = 'secret'\nweb.listen = '8080'\n{buses}"));
    old.write("maps/near.toml", MAP);
    old.write("secret", "a token that is long enough");
    elsewhere.write("far.toml", MAP);
    elsewhere.write("store/token", "the store's");
    let new = carried(&old);

    new.run("restore b.zip same/plant.toml --store data").expect_status(0);
    assert!(
        read(&new, "same/plant.toml").contains(&format!("{map:?}"))
            && !new.path("same/external").exists()
    );
    assert_eq!(read(&new, "data/token"), "the store's");

    let gone = elsewhere.path("");
    drop(elsewhere);
    let said = new.run("restore b.zip site.toml").expect_status(0).stdout;
    assert!(said.contains("now names external/") && said.contains("--store"), "{said}");
    new.run("check site.toml").expect_status(0);
    assert_eq!(read(&new, "site.state/token"), "the store's");
    assert_eq!(read(&new, "secret"), read(&old, "secret"));
    assert!(read(&new, "site.toml").starts_with("# Ours") && !gone.exists());
}

#[test]
fn a_plant_file_with_a_mistake_is_carried_byte_for_byte_with_its_plugins() {
    let text = "plugins.dirs = ['lib']\r\n[[bus]\r\nport = 'replay:a.cap'\r\n[mqtt]\r\nca_file = 'gone.pem'";
    let utf16 = Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    let old = Site::default();
    old.write("plant.toml", &utf16);
    old.write("a.cap", "capture");
    // The start of a library for a 32-bit MIPS.
    old.write("lib/libmine.so", b"\x7fELF\x01\x02\x01\0\0\0\0\0\0\0\0\0\0\x03\0\x08");
    old.write("more/libflag.so", "named by a flag");
    old.run("backup plant.toml b.zip --plugin-dir more")
        .expect_status(0)
        .expect_stderr(&["gone.pem is not in the backup"]);
    let restored = old.run("restore b.zip new/plant.toml").expect_status(0);
    assert!(restored.stdout.contains("--plugin-dir new/more"), "{}", restored.stdout);
    restored.expect_stderr(&["lib/libmine.so was built for another processor"]);
    assert_eq!(fs::read(old.path("new/plant.toml")).unwrap(), utf16);
    assert_eq!(
        [read(&old, "new/a.cap"), read(&old, "new/more/libflag.so")],
        ["capture", "named by a flag"]
    );
}

#[test]
fn the_store_of_a_broken_plant_file_in_a_windows_code_page_is_found() {
    let old = Site::default();
    old.write("plant.toml", b"store.dir = 'data'\n[[bus]\nlabel = 'Z\xfcrich'");
    old.write("data/token", "kept");
    let new = carried(&old);
    new.run("restore b.zip plant.toml").expect_status(0);
    assert_eq!(read(&new, "data/token"), "kept");
}

#[test]
fn a_database_of_an_earlier_version_is_neither_migrated_nor_refused() {
    let old = Site::with_plant("variable = [{ name = 'limit', initial = 5 }]");
    old.write("plant.state/token", "");
    let sql = "PRAGMA journal_mode = WAL; CREATE TABLE old (x); INSERT INTO old VALUES (7); PRAGMA user_version = 1";
    Connection::open(old.path("plant.state/history.db")).unwrap().execute_batch(sql).unwrap();
    let new = carried(&old);
    new.run("restore b.zip plant.toml").expect_status(0);
    let db = Connection::open(new.path("plant.state/history.db")).unwrap();
    let found = db.query_row("SELECT x, user_version FROM old, pragma_user_version", [], |row| {
        row.try_into()
    });
    assert_eq!(found, Ok((7, 1)));
}

#[test]
fn root_restores_into_the_packages_folders_so_that_the_service_can_use_them() {
    const SERVICE: u32 = 65_534;
    let Some(()) = outside::root() else { return };
    let old = Site::with_plant("mqtt.password_file = 'secrets/password'");
    for (name, mode) in
        [("plant.toml", 0o640), ("secrets/password", 0o600), ("plant.state/token", 0o600)]
    {
        if name != "plant.toml" {
            old.write(name, "secret");
        }
        fs::set_permissions(old.path(name), Permissions::from_mode(mode)).unwrap();
    }
    let new = carried(&old);
    new.write("etc/plant.toml", "# The example");
    fs::create_dir(new.path("lib")).unwrap();
    chown(new.path("lib"), Some(SERVICE), Some(SERVICE)).unwrap();
    chown(new.path("etc"), None, Some(SERVICE)).unwrap();
    symlink(new.path("lib"), new.path("etc/plant.state")).unwrap();
    new.run("restore b.zip etc/plant.toml --force").expect_status(0);
    let owner = |name| {
        new.path(name)
            .metadata()
            .map(|found| (found.uid(), found.gid(), found.mode() & 0o777))
            .unwrap()
    };
    assert_eq!(owner("etc/plant.toml"), (0, SERVICE, 0o640));
    assert_eq!(owner("etc/secrets").1, SERVICE);
    assert_eq!(["etc/secrets/password", "lib/token"].map(owner), [(SERVICE, SERVICE, 0o600); 2]);
    assert!(owner("lib/journal.db").0 == SERVICE && new.path("etc/plant.state").is_symlink());
}
