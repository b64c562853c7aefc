//! The alarm for a device that answers, but can't be billed.

use scanloop_model::alarm::AlarmState::{Active, Cleared};
use scanloop_sim::{Meter, Values};

use crate::{
    bench::{SHEET, bus_table},
    program::Site,
    rig::Rig,
};

const ALARM: &str = "device_unusable";
const ENERGY: [u8; 6] = [0x04, 0x06, 0x88, 0x13, 0, 0];
const MARKER: [u8; 6] = [0x04, 0x06, 0, 0, 0, 0x80];
const TEMPERATURE: [u8; 4] = [0x02, 0x5a, 0xc8, 0];

fn ald1(keys: &str) -> String {
    bus_table("mbus", "tty", "", "flat", [1], keys)
}

fn generic() -> String {
    ald1("period = '10s'").replace("ald1", "generic")
}

/// Has the heat meter 12345678 at address 1 send these records.
fn send(rig: &Rig, records: &[u8]) {
    let header = [0x08, 1, 0x72, 0x78, 0x56, 0x34, 0x12, 0x43, 0x4c, 1, 4, 0, 0, 0, 0];
    let body = [&header, records].concat();
    let (length, sum) =
        (body.len() as u8, body.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte)));
    let frame = [&[0x68, length, length, 0x68], &body[..], &[sum, 0x16]].concat();
    rig.change(0, |meter| meter.telegram = Some(frame));
}

#[track_caller]
fn expect_active(rig: &Rig, parts: &[&str]) {
    let (state, message) = rig.changes_of(ALARM).pop().expect("no alarm");
    assert!(
        state == Active && parts.iter().all(|part| message.contains(part)),
        "{state:?}: {message}"
    );
}

#[test]
fn a_replaced_meter_with_a_pinned_id_names_the_edit_that_accepts_it() {
    let rig = Rig::new(&ald1("id = '00100001'"));
    rig.run(30);
    rig.change(0, |meter| meter.id = 0x0010_0777);
    rig.run(55);
    assert_eq!(rig.active_alarms(), [""; 0]);
    rig.run(30);
    expect_active(&rig, &["00100777, not 00100001", "set id = \"00100777\" for flat1"]);

    rig.change(0, |meter| meter.is_dead = true);
    rig.run(60);
    assert_eq!(rig.active_alarms(), ["device_offline flat1.online"]);
    rig.change(0, |meter| meter.is_dead = false);
    rig.run(90);
    assert_eq!(rig.active_alarms(), ["device_unusable flat1"]);
    rig.reload(&ald1("id = '00100777'"));
    rig.run(30);
    assert_eq!(rig.active_alarms(), [""; 0]);
}

#[test]
fn a_flagged_meter_keeps_its_alarm_through_a_restart_until_its_bit_is_ignored() {
    let site = Site::default();
    let start = |minute| {
        let rig = Rig::at_site(&site, &ald1(""), minute);
        rig.change(0, |meter| meter.status = 0x08);
        rig.run(200);
        rig
    };
    expect_active(&start(0), &["billed as estimated", "ignore_status = [3]"]);
    let rig = start(10);
    rig.reload(&ald1("label = 'Flat 1'"));
    rig.run(100);
    assert_eq!(Vec::from_iter(rig.changes_of(ALARM).iter().map(|change| change.0)), [Active]);
    rig.reload(&ald1("ignore_status = [3]"));
    rig.run(30);
    assert_eq!(rig.changes_of(ALARM).pop().unwrap().0, Cleared);
}

#[test]
fn its_message_follows_the_cause_and_a_lost_total_is_missed_after_a_restart_too() {
    let site = Site::default();
    let rig = Rig::at_site(&site, &generic(), 0);
    send(&rig, &ENERGY);
    rig.run(30);
    send(&rig, &MARKER);
    rig.run(90);
    expect_active(&rig, &["its main total `energy", "is bad", "`main_total`"]);
    let marker = rig.changes_of(ALARM).pop().unwrap();
    send(&rig, &TEMPERATURE);
    rig.run(30);
    expect_active(&rig, &["send"]);
    assert_ne!(rig.changes_of(ALARM).pop().unwrap(), marker);
    drop(rig);

    let rig = Rig::at_site(&site, &generic(), 10);
    send(&rig, &TEMPERATURE);
    rig.run(90);
    expect_active(&rig, &["no longer sends its main total"]);
    send(&rig, &ENERGY);
    rig.run(30);
    assert_eq!(rig.active_alarms(), [""; 0]);
}

#[test]
fn a_device_without_a_main_total_raises_it_only_while_it_is_refused() {
    let sensor = Rig::new(&generic());
    send(&sensor, &TEMPERATURE);
    sensor.run(300);
    assert_eq!(
        (sensor.state("flat1.fault"), sensor.changes_of(ALARM)),
        ("false good".into(), vec![])
    );

    let busy = Rig::new(&generic());
    let application_error = vec![0x68, 4, 4, 0x68, 0x08, 1, 0x70, 1, 0x7a, 0x16];
    busy.change(0, |meter| meter.telegram = Some(application_error));
    busy.run(90);
    expect_active(&busy, &["address 1 on bus mbus", "Nothing is billed"]);
}

#[test]
fn a_slow_period_raises_nothing_for_one_bad_poll_or_a_new_level() {
    let rig = Rig::new(&ald1("period = '15m'"));
    let changes: [fn(&mut Meter); 4] = [
        |meter| meter.fixed = Some(SHEET),
        |meter| meter.status = 0x20,
        |meter| meter.status = 0,
        |meter| meter.fixed = Some(Values { total: 7, ..SHEET }),
    ];
    for change in changes {
        rig.change(0, change);
        rig.run(900);
    }
    rig.run(3600);
    assert_eq!(
        (rig.state("flat1.energy_total"), rig.changes_of(ALARM)),
        ("0.07 good".into(), vec![])
    );
}

#[test]
fn a_users_alarm_of_that_name_goes_first() {
    let own = "[[alarm]]\nname = 'device_unusable'\npoint = 'flat1.voltage'\nabove = 500";
    let rig = Rig::new(&(ald1("id = '00100001'") + own));
    rig.change(0, |meter| meter.id = 0x0010_0777);
    rig.run(200);
    assert_eq!(
        (rig.state("flat1.energy_total"), rig.changes_of(ALARM)),
        ("null bad".into(), vec![])
    );
}
