//! Nothing is lost or left over when there is a great deal at once.

use std::sync::Arc;

use scanloop_base::runner::lock;
use scanloop_model::{alarm::AlarmState, view::View};
use scanloop_sdk::Timestamp;
use scanloop_store::Store;

use crate::{bench::bus_table, program::Site, rig::Rig};

#[test]
fn six_thousand_alarms_are_all_listed_after_a_restart_and_none_once_they_have_ended() {
    let variables = (0..6000).map(|number| format!("{{ name = 'v{number}', initial = 5 }},"));
    let plant = format!(
        "variable = [{}{{ name = 'limit', initial = 1 }}]\nalarm = [{{ name = 'high', point = 'v*', above = 'limit' }}]\nstore = {{ history = false }}",
        String::from_iter(variables)
    );
    let site = Site::default();
    for ends in [false, true] {
        let mut view = None;
        let rig = Rig::with(&plant, Timestamp::default(), |setup| {
            setup.keep_in(Arc::new(Store::claim(&site.path("store"), &[]).unwrap()));
            view = Some(setup.subscribe("the view", View::new(setup.layout.clone())));
        });
        let active = || {
            rig.run(5);
            let view = &lock(view.as_ref().unwrap()).consumer;
            view.open_alarms().iter().filter(|alarm| alarm.state == AlarmState::Active).count()
        };
        assert_eq!(active(), 6000);
        if ends {
            rig.set("limit", 9).unwrap();
            assert_eq!(active(), 0);
        }
    }
}

#[test]
fn a_hundred_reloads_that_readdress_every_meter_need_no_more_slots_than_one() {
    let plant = |round: u32| {
        let meter = |number: u32| {
            format!(
                "{{ name = 'm{number}', model = 'ald1', address = {} }},",
                1 + (number + round) % 247
            )
        };
        format!(
            "[[bus]]\nname = 'bus'\ndriver = 'modbus'\nport = 'x'\ndevice = [{}]",
            String::from_iter((0..200).map(meter))
        )
    };
    let mut view = None;
    let rig = Rig::with(&plant(0), Timestamp::default(), |setup| {
        view = Some(setup.subscribe("the view", View::new(setup.layout.clone())))
    });
    let slots_after = |round| {
        rig.reload(&plant(round));
        let layout = lock(view.as_ref().unwrap()).consumer.layout().clone();
        (layout.point_slots(), layout.device_slots())
    };
    let first = slots_after(1);
    assert!((2..=100).map(slots_after).all(|slots| slots <= first));
}

#[test]
fn meters_that_tell_their_points_are_all_read_through_queues_of_one() {
    let bus = |name| {
        bus_table("mbus", name, "", name, [1, 2], "")
            .replace("ald1", "generic")
            .replacen("mbus", name, 1)
    };
    let rig =
        Rig::with_queue_limit(&["x", "y", "z"].map(bus).concat(), Timestamp::default(), 1, |_| {});
    rig.run(120);
    for meter in ["x1", "x2", "y1", "y2", "z1", "z2"] {
        assert!(rig.state(&format!("{meter}.energy")).ends_with("good"), "{meter}");
    }
}
