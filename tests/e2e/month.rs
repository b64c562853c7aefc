//! A whole plant's bills for a month on faulty lines, against what its meters really counted.

use std::{sync::Arc, time::Duration};

use scanloop_engine::controller::Command;
use scanloop_sdk::Decimal;
use scanloop_sim::{Fault, Faults, Meter, Values};
use scanloop_store::Store;

use crate::{
    bench::bus_table,
    program::Site,
    recording::{DAY, HOUR, MINUTE, ZURICH, export, hundredths, sum, time},
    rig::Rig,
};

/// March in Zurich, which is an hour short.
const START: &str = "2026-03-01T00:00:00+01:00";
const MONTH: u64 = 31 * DAY - HOUR;
const PERIOD: u64 = 5 * MINUTE;
const TAKEN_OUT: u64 = 15 * DAY + 9 * HOUR;
const PUT_IN: u64 = TAKEN_OUT + 3 * HOUR;

/// What a twin of the meter with this seed shows, which no fault has touched.
fn truth(seed: u64, seconds: u64) -> Values {
    Meter::new(0, 0, seed).values(Duration::from_secs(seconds))
}

fn used(seed: u64, from: u64, to: u64) -> Decimal {
    hundredths((truth(seed, to).total - truth(seed, from).total).into())
}

#[test]
fn a_month_with_faults_and_a_new_meter_exports_each_meters_true_consumption() {
    let period = "period = '5m'";
    let buses = [
        bus_table("mbus", "a", "", "flat", [1, 2], period),
        bus_table("modbus", "b", "", "shop", [1], period),
    ];
    let plant = format!("{ZURICH}\nstore.flush = '1h'\n{}", buses.concat());
    let site = Site::with_plant(&plant);
    let store = Arc::new(Store::claim(&site.path("plant.state"), &[]).unwrap());
    let rig = Rig::with(&plant, time(START), |setup| setup.keep_in(store));
    let run_until = |seconds| {
        rig.time.run_for(
            Duration::from_secs(seconds)
                - Duration::from_nanos(rig.time.clock().instant.as_nanos()),
        )
    };
    let set_faults = |rate| {
        let kinds = [&Fault::TRANSIENT[..], &[Fault::Restart, Fault::Unplug]].concat();
        rig.buses.iter().for_each(|bus| *bus.faults() = Faults::new(&kinds, rate, 7));
    };
    // Each meter's load is its id's. At both ends of its life it stands still, so that it can be read off.
    let meters = [("flat1", 0, 0, 1), ("flat2", 0, 1, 2), ("shop1", 1, 0, 3)];
    let install = |bus: usize, place: usize, id: u32, from| {
        let mut meter = Meter::new(place as u8 + 1, id, id.into());
        meter.fixed = Some(truth(id.into(), from));
        rig.buses[bus].meters()[place] = meter;
    };
    let hold = |at: Option<u64>| {
        for bus in &rig.buses {
            bus.meters()
                .iter_mut()
                .for_each(|meter| meter.fixed = at.map(|at| truth(meter.id.into(), at)));
        }
    };

    meters.into_iter().for_each(|(_, bus, place, id)| install(bus, place, id, 0));
    run_until(MINUTE);
    hold(None);
    set_faults(0.01);
    run_until(5 * DAY + 7 * HOUR);
    rig.change(0, |meter| meter.is_dead = true);
    run_until(7 * DAY + 7 * HOUR);
    rig.change(0, |meter| meter.is_dead = false);
    let point = || "shop1.energy_total".to_owned();
    rig.command(Command::Force { point: point(), value: 99_999.into() }).unwrap();
    run_until(8 * DAY + 7 * HOUR);
    rig.command(Command::Release { point: point() }).unwrap();

    run_until(TAKEN_OUT);
    assert!(rig.buses.iter().all(|bus| bus.faults().injected() > 200));
    set_faults(0.0);
    rig.change(1, |meter| meter.fixed = Some(truth(2, TAKEN_OUT)));
    run_until(TAKEN_OUT + HOUR);
    rig.change(1, |meter| meter.is_dead = true);
    run_until(PUT_IN - HOUR);
    install(0, 1, 4, PUT_IN);
    run_until(PUT_IN);
    hold(None);
    set_faults(0.01);
    run_until(MONTH - HOUR);
    set_faults(0.0);
    hold(Some(MONTH - HOUR));
    run_until(MONTH + HOUR);
    drop(rig);

    let rows = |every| {
        export(
            &site,
            &format!(
                "--consumption --points *.energy_total --every {every} --from 2026-03 --to 2026-04"
            ),
        )
    };
    let expected = [
        ("flat1", 1, used(1, 0, MONTH - HOUR)),
        ("flat2", 2, used(2, 0, TAKEN_OUT)),
        ("flat2", 4, used(4, PUT_IN, MONTH - HOUR)),
        ("shop1", 3, used(3, 0, MONTH - HOUR)),
    ];
    assert_eq!(rows("1mo").len(), expected.len(), "{:?}", rows("1mo"));
    for every in ["1mo", "1d", "1h", "15m"] {
        let rows = rows(every);
        for (device, id, used) in expected {
            let its =
                rows.iter().filter(|row| row[2].starts_with(device) && row[3].parse() == Ok(id));
            assert_eq!(sum(its.map(|row| &row[6])), used, "{device} {id} {every}");
        }
    }

    // An hour that is not marked ends with a reading that the meter showed within a poll of its end.
    let mut twins: Vec<_> = (0..=4).map(|id| [(); 2].map(|()| Meter::new(0, 0, id))).collect();
    let (estimated, exact): (Vec<_>, Vec<_>) =
        rows("1h").into_iter().partition(|row| row[8] == "true");
    for row in &exact {
        let end = (time(&row[1]).unix_millis() - time(START).unix_millis()) as u64 / 1000;
        let (id, reading) = (row[3].parse::<usize>().unwrap(), row[5].parse().unwrap());
        let is_held = end >= MONTH || id == 2 && end > TAKEN_OUT;
        let [least, most] = [(0, end - PERIOD), (1, end + PERIOD)].map(|(twin, at)| {
            hundredths(twins[id][twin].values(Duration::from_secs(at)).total.into())
        });
        assert!(is_held || (least..=most).contains(&reading), "{row:?}");
    }
    let marked = |device, day| {
        estimated.iter().filter(|row| row[2].starts_with(device) && row[0].starts_with(day)).count()
    };
    assert_eq!([marked("flat1", "2026-03-07"), marked("shop1", "2026-03-08T2")], [24, 4]);
    assert!(exact.len() > 4 * estimated.len(), "most hours end between two good polls");
    let events = export(&site, "--events");
    assert_eq!(events.iter().filter(|row| row[1..3] == ["meter_replaced", "flat2"]).count(), 1);
}
