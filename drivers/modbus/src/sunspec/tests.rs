//! Each model is written out here value by value, with the names and in the order of the SunSpec
//! Alliance's definitions. No offset is taken from the code under test.

use std::{collections::BTreeMap, time::Duration};

use proptest::{collection::vec, prelude::*};
use scanloop_sdk::driver::{Bench, BusConfig, DeviceConfig, Driver, Medium, Reading};
use scanloop_test_support::ScriptedLine;

use super::*;
use crate::{Modbus, wire::rtu_frame};

const INVERTER: &str = "A AphA AphB AphC A_SF PPVphAB PPVphBC PPVphCA PhVphA PhVphB PhVphC V_SF W W_SF \
    Hz Hz_SF VA VA_SF VAr VAr_SF PF PF_SF WH WH_SF DCA DCA_SF DCV DCV_SF DCW DCW_SF TmpCab TmpSnk TmpTrns \
    TmpOt Tmp_SF St";
const METER: &str = "A AphA AphB AphC A_SF PhV PhVphA PhVphB PhVphC PPV PPVphAB PPVphBC PPVphCA V_SF Hz \
    Hz_SF W WphA WphB WphC W_SF VA VAphA VAphB VAphC VA_SF VAR VARphA VARphB VARphC VAR_SF PF PFphA PFphB \
    PFphC PF_SF TotWhExp TotWhExpPhA TotWhExpPhB TotWhExpPhC TotWhImp TotWhImpPhA TotWhImpPhB TotWhImpPhC \
    TotWh_SF";

/// With its header. `values` are like `W=5 W_SF=-1`, and the others are 0.
fn model(number: u16, values: &str) -> Vec<u16> {
    let (names, length) = match number {
        101..=103 => (INVERTER, 50),
        111..=113 => (INVERTER, 60),
        201..=204 => (METER, 105),
        _ => (METER, 124),
    };
    let given: BTreeMap<_, _> =
        values.split_whitespace().flat_map(|pair| pair.split_once('=')).collect();
    let (mut words, has_floats) = (vec![number, length], number % 100 > 10);
    for name in names.split_whitespace().filter(|name| !(has_floats && name.ends_with("_SF"))) {
        let value: f64 = given.get(name).map_or(0.0, |value| value.parse().unwrap());
        let halves = |bits: u32| [(bits >> 16) as u16, bits as u16];
        match name {
            _ if has_floats && name != "St" => words.extend(halves((value as f32).to_bits())),
            _ if name.to_lowercase().contains("wh") && !name.ends_with("_SF") => {
                words.extend(halves(value as u32));
            }
            _ => words.push(value as i32 as u16),
        }
    }
    words.resize(usize::from(length) + 2, 0);
    words
}

fn common(maker: &str, serial: &str) -> Vec<u16> {
    let text = format!("{maker:\0<32}{:\0<32}{:\0<16}{:\0<16}{serial:\0<32}", "Model", "", "1.0");
    let words = text.as_bytes().chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
    [1, 65].into_iter().chain(words).chain([1]).collect()
}

struct Registers {
    all: Block,
    words: Vec<u16>,
}

impl Registers {
    fn new(base: u16, models: &[Vec<u16>]) -> Self {
        let words = [vec![0x5375, 0x6E53], models.concat()].concat();
        Self { all: Block::at(Table::Holding, base, words.len()), words }
    }

    fn read(&self, block: &Block) -> Result<Option<Vec<u16>>> {
        assert!(block.addresses.len() <= 125 && block.addresses.end <= 1 << 16, "{block:?}");
        Ok(self.all.words_of(block, &self.words).map(Vec::from))
    }

    fn survey(&self) -> Result<(Arc<Map>, Option<String>)> {
        Chain::default().survey(&mut |block| self.read(block))
    }

    /// `wanted` is like `voltage=230V frequency=bad current=absent`.
    #[track_caller]
    fn assert_gives(&self, wanted: &str) {
        let ((map, _), mut reading) = (self.survey().unwrap(), Reading::default());
        let words = map.blocks.iter().map(|block| self.read(block).unwrap().unwrap());
        map.read_points(&Vec::from_iter(words), &mut reading);
        for (name, value) in wanted.split_whitespace().flat_map(|pair| pair.split_once('=')) {
            let found = map.points.iter().position(|point| point.name == name).map(|index| {
                let unit = &map.points[index].unit;
                reading.get(index).map_or("bad".into(), |value| format!("{value}{unit}"))
            });
            assert_eq!(found.as_deref().unwrap_or("absent"), value, "{name}");
        }
    }
}

fn device(number: u16, values: &str) -> Registers {
    Registers::new(40_000, &[common("Acme", "A-17"), model(number, values), vec![0xFFFF, 0]])
}

#[test]
fn an_inverter_reads_the_same_with_scale_factors_and_with_floats() {
    let integers = "A=2172 AphA=721 AphB=724 AphC=727 A_SF=-2 PhVphA=2301 PhVphB=2312 PhVphC=2323 V_SF=-1 \
        W=501 W_SF=1 Hz=49987 Hz_SF=-3 VA=5020 VAr=-3105 VAr_SF=-1 WH=12345678 DCA=81 DCA_SF=-1 DCV=6400 \
        DCV_SF=-1 DCW=5184 TmpCab=-55 TmpSnk=412 Tmp_SF=-1 St=4";
    let floats = "A=21.72 AphA=7.21 AphB=7.24 AphC=7.27 PhVphA=230.1 PhVphB=231.2 PhVphC=232.3 W=5010 \
        Hz=49.987 VA=5020 VAr=-310.5 WH=12345678 DCA=8.1 DCV=640 DCW=5184 TmpCab=-5.5 TmpSnk=41.2 St=4";
    for (first, values) in [(101, integers), (111, floats)] {
        let all = "energy_total=12345.678kWh active_power=5.01kW reactive_power=-0.3105kvar \
            apparent_power=5.02kVA current=21.72A frequency=49.987Hz dc_current=8.1A dc_voltage=640V \
            dc_power=5.184kW cabinet_temperature=-5.5°C heat_sink_temperature=41.2°C state=4";
        let by_phase = [
            "voltage=230.1V voltage_l1=absent current_l1=absent",
            "voltage_l1=230.1V voltage_l2=231.2V voltage_l3=absent current_l2=7.24A",
            "voltage=absent voltage_l3=232.3V current_l1=7.21A current_l3=7.27A",
        ];
        for (number, more) in (first..).zip(by_phase) {
            device(number, values).assert_gives(&format!("{all} {more}"));
        }
    }
}

#[test]
fn a_meter_reads_the_same_with_scale_factors_and_with_floats() {
    let integers = "A=60 AphA=10 AphB=20 AphC=30 A_SF=-1 PhV=23100 PhVphA=23000 PhVphB=23110 PhVphC=23190 \
        PPVphAB=23 PPVphBC=24 PPVphCA=25 V_SF=-2 Hz=5001 Hz_SF=-2 W=-1380 WphA=-230 WphB=-460 WphC=-690 \
        VA=14 VA_SF=2 VAR=90 VARphA=20 VARphB=30 VARphC=40 TotWhExp=70001 TotWhImp=900002 TotWh_SF=1";
    let floats = "A=6 AphA=1 AphB=2 AphC=3 PhV=231 PhVphA=230 PhVphB=231.1 PhVphC=231.9 PPVphAB=0.23 \
        PPVphBC=0.24 PPVphCA=0.25 Hz=50.01 W=-1380 WphA=-230 WphB=-460 WphC=-690 VA=1400 VAR=90 VARphA=20 \
        VARphB=30 VARphC=40 TotWhExp=700010 TotWhImp=9000020";
    for (first, values) in [(201, integers), (211, floats)] {
        let all = "energy_total=9000.02kWh energy_export=700.01kWh active_power=-1.38kW \
            reactive_power=0.09kvar apparent_power=1.4kVA current=6A frequency=50.01Hz";
        let by_phase = [
            "voltage=231V active_power_l1=absent",
            "voltage_l1=230V voltage_l2=231.1V active_power_l2=-0.46kW current_l3=absent",
            "voltage_l3=231.9V active_power_l1=-0.23kW active_power_l3=-0.69kW current_l3=3A \
             reactive_power_l3=0.04kvar voltage_l1_l2=absent",
            "voltage_l1=absent voltage_l1_l2=0.23V voltage_l2_l3=0.24V voltage_l3_l1=0.25V current_l1=1A",
        ];
        for (number, more) in (first..).zip(by_phase) {
            device(number, values).assert_gives(&format!("{all} {more}"));
        }
    }
}

#[test]
fn what_is_not_implemented_is_bad_and_leaves_the_rest_good() {
    device(103, "A=65535 W=-32768 WH=0 Hz=50 Hz_SF=-32768 DCV=7 DCV_SF=11 St=65535 VA=9")
        .assert_gives(
            "current=bad active_power=bad energy_total=bad frequency=bad dc_voltage=bad state=bad \
         apparent_power=0.009kVA",
        );
    device(213, "W=NaN TotWhImp=NaN Hz=50")
        .assert_gives("active_power=bad energy_total=bad frequency=50Hz");
}

#[test]
fn the_chain_is_found_at_each_base_past_other_models_and_without_an_end_marker() {
    for (base, end) in [(40_000, vec![0xFFFF, 0]), (0, vec![]), (50_000, vec![0, 0])] {
        let other = [vec![64_110, 300], vec![103; 300]].concat();
        let registers =
            Registers::new(base, &[common("Acme", "A-17"), other, model(101, "W=5"), end]);
        registers.assert_gives("active_power=0.005kW");
        let (map, id) = registers.survey().unwrap();
        assert_eq!((id.as_deref(), map.marks.maker.as_deref()), (Some("A-17"), Some("Acme")));
        assert_eq!(map.marks.medium, Some(Medium::Electricity));
        assert_eq!(map.blocks.len(), 1, "values and their scale factors are one request");
    }
}

#[test]
fn a_device_that_is_silent_at_other_bases_is_found_within_three_tries() {
    let registers = Registers::new(50_000, &[model(101, ""), vec![0xFFFF, 0]]);
    let mut read = |block: &Block| registers.read(block)?.map(Some).ok_or(Error::no_reply(""));
    let mut chain = Chain::default();
    assert_eq!([(); 4].map(|()| chain.survey(&mut read).is_ok()), [false, false, true, true]);
}

#[test]
fn an_inverter_stands_for_the_device_and_its_meter_counts_power_drawn_as_positive() {
    for (maker, power) in [("Fronius", "0.7kW"), ("SolarEdge ", "-0.7kW")] {
        let chain =
            [common(maker, "1"), model(103, "W=900"), common("WattNode", "2"), model(203, "W=700")];
        let registers = Registers::new(40_000, &chain);
        registers.assert_gives(&format!("active_power=0.9kW meter_2_active_power={power}"));
        assert_eq!(registers.survey().unwrap().1.as_deref(), Some("1"));
    }
}

#[test]
fn a_device_that_is_switched_to_floats_between_two_polls_is_walked_again() {
    let (before, after) = (device(103, "W=5"), device(113, "W=7"));
    let reply = |registers: &Registers, (start, count)| {
        let words = registers.read(&Block::at(Table::Holding, start, count)).unwrap().unwrap();
        let bytes = words.iter().flat_map(|word| word.to_be_bytes());
        rtu_frame(&Vec::from_iter([1, 3, 2 * count as u8].into_iter().chain(bytes)))
    };
    let walk = |end| [(40_000, 2), (40_002, 2), (40_004, 64), (40_069, 2), (end, 2)];
    let first = walk(40_121).into_iter().chain([(40_069, 39)]);
    let second = [(40_069, 39)].into_iter().chain(walk(40_131)).chain([(40_069, 49)]);
    let replies: Vec<_> = (first.map(|request| reply(&before, request)))
        .chain(second.map(|request| reply(&after, request)))
        .collect();
    let mut line = ScriptedLine::new(19200, &Vec::from_iter(replies.iter().map(Vec::as_slice)));
    let mut driver = Modbus::new(&BusConfig::new("bus", 19200)).unwrap();
    let (mut inverter, _) = driver.attach(&DeviceConfig::new("pv", NAME, 1)).unwrap();
    for power in [0.005, 0.007] {
        let mut reading = Reading::default();
        driver.poll(&mut line, &mut inverter, &mut reading).unwrap();
        let mut points = reading.learned.iter().flatten();
        let index = points.position(|point| point.name == "active_power").unwrap();
        assert_eq!(reading.get(index).unwrap().as_f64(), Some(power));
    }
}

#[test]
fn a_device_without_a_model_of_ours_is_refused_with_what_it_has() {
    let short = [vec![103, 10], vec![0; 10]].concat();
    let error =
        Registers::new(0, &[common("Acme", "1"), vec![701, 1, 0], short]).survey().err().unwrap();
    assert!(error.kind() == ErrorKind::WrongDevice && error.message().contains("[1, 701, 103]"));
    let error = Registers::new(7, &[]).survey().err().unwrap();
    assert!(error.message().contains("no SunSpec marker"));
}

#[test]
fn the_simulated_device_is_read_through_its_chain_and_counts() {
    let mut config = DeviceConfig::new("pv", NAME, 1);
    config.id = Some("7E-1".into());
    let mut bench = Bench::<Modbus>::new(&config).unwrap();
    let first = bench.poll().unwrap();
    bench.wait(Duration::from_secs(3600));
    let later = bench.poll().unwrap();
    let number =
        |values: &BTreeMap<String, scanloop_sdk::Value>, name: &str| values[name].as_f64().unwrap();
    let produced = number(&later, "energy_total") - number(&first, "energy_total");
    assert!((produced / number(&later, "active_power") - 1.0).abs() < 0.05, "{first:?} {later:?}");
    assert!((220.0..240.0).contains(&number(&later, "meter1_voltage_l2")));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, ..scanloop_test_support::seeded() })]

    #[test]
    fn whatever_a_device_answers_the_walk_is_short_and_stays_within_the_addresses(
        headers in vec(
            prop_oneof![Just([1, 65]), Just([103, 50]), Just([213, 124]), Just([7, 0]), any::<[u16; 2]>()],
            1..5,
        ),
    ) {
        let mut requests = 0;
        let _ = Chain::default().survey(&mut |block| {
            assert!(block.addresses.len() <= 125 && block.addresses.end <= 1 << 16);
            requests += 1;
            let words = if requests == 1 { MARKER } else { headers[requests % headers.len()] };
            Ok(Some(words.into_iter().cycle().take(block.addresses.len()).collect()))
        });
        prop_assert!(requests <= 1 + 2 * MOST_MODELS);
    }
}

#[test]
fn no_model_takes_the_name_or_the_source_of_one_that_has_left() {
    let inverter = [common("Acme", "1"), model(103, "WH=1")];
    let meter =
        |serial, energy| [common("Acme", serial), model(203, &format!("TotWhImp={energy}"))];
    Registers::new(40_000, &[inverter.clone(), meter("A", 1000), meter("B", 9000)].concat())
        .assert_gives("meter_a_energy_total=1kWh meter_b_energy_total=9kWh");
    Registers::new(40_000, &[inverter.clone(), meter("B", 9000)].concat())
        .assert_gives("meter_a_energy_total=absent meter_b_energy_total=9kWh");

    let source = |chain: &mut Chain, models: &[Vec<u16>]| {
        let registers = Registers::new(40_000, models);
        let mut points = chain.survey(&mut |block| registers.read(block))?.0.infos(1);
        chain.name_sources(&mut points);
        Ok::<_, Error>(points[0].counter.clone().unwrap().source)
    };
    let (mut chain, alone) = (Chain::default(), meter("1", 9000));
    let with_inverter = source(&mut chain, &[&inverter[..], &alone[1..]].concat()).unwrap();
    assert!(source(&mut chain, &alone).unwrap_err().message().contains("inverter has left"));
    assert_ne!(source(&mut Chain::default(), &alone).unwrap(), with_inverter);
}
