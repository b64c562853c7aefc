//! Registers are written out here as a data sheet would give them. Floats are IEEE 754's patterns.

use scanloop_sdk::{
    Decimal, Value,
    driver::{Medium, Reading},
};

use super::Map;
use crate::block::{Block, Table};

fn parse(text: &str) -> Map {
    Map::parse("map", text).unwrap_or_else(|error| panic!("{error}"))
}

/// A map of one point at address 0.
fn one(keys: &str) -> String {
    format!("point = [{{ name = 'a', address = 0, {keys} }}]")
}

/// Each point's value, or `bad: ` and the reason. The registers start at address 0.
fn read(text: &str, registers: &[u16]) -> Vec<String> {
    let (map, mut reading) = (parse(text), Reading::default());
    let words: Vec<_> =
        map.blocks.iter().map(|block| registers[block.addresses.clone()].to_vec()).collect();
    map.read_points(&words, &mut reading);
    let shown = |(_, value): (_, Result<Value, String>)| {
        value.map_or_else(|reason| format!("bad: {reason}"), |value| value.to_string())
    };
    reading.values.into_iter().map(shown).collect()
}

#[track_caller]
fn assert_values(cases: &[(&str, &[u16], &str)]) {
    for (keys, registers, wanted) in cases {
        let found = read(&one(keys), registers).remove(0);
        assert_eq!(found.split(':').next(), Some(*wanted), "{keys} {registers:04X?}: {found}");
    }
}

fn mistakes(text: &str) -> String {
    Map::parse("map", text).err().unwrap_or_else(|| panic!("{text} passes")).to_string()
}

fn requests(text: &str) -> Vec<(usize, usize)> {
    parse(text).blocks.iter().map(|block| (block.addresses.start, block.addresses.len())).collect()
}

fn written(keys: &str, value: &str) -> Option<Vec<u16>> {
    let value = value.parse::<Decimal>().map_or(Value::Bool(value == "true"), Value::from);
    let map = parse(&one(&format!("{keys}, access = 'write'")));
    map.points[0].write(&value).ok().map(|write| write.words)
}

#[test]
fn every_type_and_order_reads_and_writes_as_it_is_defined() {
    let cases: &[(&str, &[u16], &str)] = &[
        ("type = 'u32', scale = 0.01", &[13, 60383], "9123.51"),
        ("type = 'u32', word_order = 'low_first'", &[60383, 13], "912351"),
        ("type = 'i16', scale = 0.01", &[0xFFFD], "-0.03"),
        ("type = 'i32', byte_order = 'low_first'", &[0xFFFF, 0xFEFF], "-2"),
        ("type = 'u48'", &[1, 0, 2], "4294967298"),
        ("type = 'i48'", &[0xFFFF, 0xFFFF, 0xFF9C], "-100"),
        ("type = 'i48', word_order = 'low_first'", &[0, 0, 0x8000], "-140737488355328"),
        ("type = 'u64'", &[0xFFFF; 4], "18446744073709551615"),
        ("type = 'i64', scale = 10", &[0xFFFF; 4], "-10"),
        ("type = 'f32'", &[0x3DCC, 0xCCCD], "0.1"),
        ("type = 'f64', word_order = 'low_first'", &[0, 0, 0, 0x3FF8], "1.5"),
        ("type = 'bcd16'", &[0x0907], "907"),
        ("type = 'bcd32', scale = 0.1", &[0x1234, 0x5678], "1234567.8"),
        ("type = 'i16', sign = 'magnitude'", &[0x8005], "-5"),
        ("type = 'i32', sign = 'magnitude', scale = 0.1", &[0x8001, 0], "-6553.6"),
        ("type = 'i48', sign = 'magnitude'", &[0, 0, 7], "7"),
        ("scale = 0.1, offset = -40", &[615], "21.5"),
        ("table = 'coil'", &[1], "true"),
    ];
    assert_values(cases);
    for (keys, registers, value) in cases {
        assert_eq!(written(keys, value).as_deref(), Some(*registers), "{keys}");
    }
}

#[test]
fn a_value_that_does_not_fit_is_never_wrapped_or_rounded() {
    for (keys, value) in [
        ("type = 'u16'", "65536"),
        ("type = 'u16'", "-1"),
        ("type = 'i16'", "32768"),
        ("type = 'i16', sign = 'magnitude'", "-32768"),
        ("type = 'bcd16'", "10000"),
        ("type = 'bcd16'", "-1"),
        ("scale = 0.1", "0.25"),
        ("min = 5", "4"),
        ("max = 30", "31"),
        ("invalid = [9999]", "9999"),
        ("table = 'coil'", "2"),
        ("type = 'u16'", "true"),
    ] {
        assert_eq!(written(keys, value), None, "{keys}: {value}");
    }
}

#[test]
fn a_counter_refuses_the_extremes_of_its_type_unasked() {
    assert_values(&[
        ("type = 'u32', scale = 0.1, counter = {}", &[0, 50000], "5000"),
        ("type = 'u32', scale = 0.1, counter = {}", &[0xFFFF, 0xFFFF], "bad"),
        ("type = 'u32', counter = {}", &[0, 0], "0"),
        ("type = 'u32', counter = {}", &[0x8000, 0], "2147483648"),
        ("type = 'u16', counter = {}", &[0xFFFF], "bad"),
        ("type = 'u48', counter = {}", &[0xFFFF; 3], "bad"),
        ("type = 'i32', counter = {}", &[0x7FFF, 0xFFFF], "bad"),
        ("type = 'i32', counter = {}, word_order = 'low_first'", &[0, 0x8000], "bad"),
        ("type = 'i64', counter = {}", &[0xFFFF; 4], "bad"),
        ("type = 'f32', counter = {}", &[0x7F7F, 0xFFFF], "bad"),
        ("type = 'bcd32', counter = {}", &[0x9999, 0x9999], "bad"),
        ("counter = {}, plus = 1", &[5, 0xFFFF], "bad"),
        ("type = 'u32'", &[0xFFFF, 0xFFFF], "4294967295"),
    ]);
    let sum = "point = [{ name = 'a', address = 0 }, { name = 'b', sum = ['a'], counter = {} }]";
    assert!(read(sum, &[0xFFFF])[1].starts_with("bad"));
}

#[test]
fn a_marker_is_never_a_number() {
    assert_values(&[
        ("type = 'f32'", &[0x7FC0, 0], "bad"),
        ("type = 'f32', scale = 0.1", &[0xFF80, 0], "bad"),
        ("type = 'f64'", &[0x7FF0, 0, 0, 0], "bad"),
        ("type = 'bcd16'", &[0x12A4], "bad"),
        ("type = 'bcd16'", &[0x1E03], "bad"),
        ("type = 'i32', invalid = ['0x80000000']", &[0x8000, 0], "bad"),
        ("type = 'i32', invalid = ['0x80000000'], word_order = 'low_first'", &[0, 0x8000], "bad"),
        ("type = 'i16', invalid = [-32768]", &[0x8000], "bad"),
        ("type = 'i16', invalid = [0x8000]", &[0x8000], "bad"),
        ("type = 'i16', invalid = [0x8000]", &[0x8001], "-32767"),
        ("type = 'f32', invalid = [-9999]", &[0xC61C, 0x3C00], "bad"),
        ("type = 'f32', invalid = [-999.9]", &[0xC479, 0xF99A], "bad"),
        ("type = 'f32', invalid = [0x7F7FFFFF]", &[0x7F7F, 0xFFFF], "bad"),
        ("bit = 0, invalid = ['0xFFFF']", &[0xFFFF], "bad"),
        ("scale = 0.1, min = 1, max = 2", &[20], "2"),
        ("scale = 0.1, min = 1, max = 2", &[21], "bad"),
        ("type = 'f32', min = 0.1", &[0x3DCC, 0xCCCD], "0.1"),
        ("type = 'f32', min = 0.2", &[0x3DCC, 0xCCCD], "bad"),
    ]);
    let map = "invalid = { i16 = ['0x7FFF'] }\npoint = [
        { name = 'a', address = 0, type = 'i16' },
        { name = 'b', address = 1, type = 'i16', invalid = [-1] },
        { name = 'c', address = 2, type = 'i16', invalid = [] },
        { name = 'd', address = 3 }]";
    let marker = "bad: the device has no value for it (marker 0x7FFF)";
    assert_eq!(read(map, &[0x7FFF; 4]), [marker, marker, "32767", "32767"]);
}

#[test]
fn codes_apply_to_every_type_of_number() {
    assert_values(&[
        ("type = 'f32', codes = [[7, 1]]", &[0x40E0, 0], "1"),
        ("type = 'f32', codes = [[7, 1]]", &[0x40F0, 0], "bad"),
        ("type = 'f64', codes = [[7, 1]]", &[0x401C, 0, 0, 0], "1"),
        ("type = 'i16', codes = [[-1, 2]]", &[0xFFFF], "2"),
        ("type = 'i16', codes = [[65535, 2]]", &[0xFFFF], "2"),
        ("type = 'bcd16', codes = [[16, 1], [10, 2]]", &[0x10], "2"),
        ("bits = [4, 5], codes = [[2, 9]]", &[0xFFEF], "9"),
    ]);
}

#[test]
fn scaling_a_float_adds_no_noise() {
    assert_values(&[
        ("type = 'f32', scale = 0.001", &[0x459C, 0xA266], "5.0123"),
        ("type = 'f32', offset = 0.2", &[0x3DCC, 0xCCCD], "0.3"),
        ("type = 'f32', scale_register = 2", &[0x459C, 0xA266, 0xFFFD], "5.0123"),
        ("type = 'f64', scale = 3", &[0x3FB9, 0x9999, 0x9999, 0x999A], "0.3"),
        ("type = 'f32', plus = 2", &[0x3DCC, 0xCCCD, 0x3E4C, 0xCCCD], "0.3"),
    ]);
}

#[test]
fn bits_texts_and_values_in_several_registers() {
    assert_values(&[
        ("bit = 3", &[0b1000], "true"),
        ("bit = 3", &[!0b1000], "false"),
        ("type = 'u32', bit = 16, word_order = 'low_first'", &[0, 1], "true"),
        ("bits = [4, 7]", &[0xF9A5], "10"),
        ("type = 'i16', bits = [15, 12]", &[0xF000], "15"),
        ("type = 'text', count = 3", &[0x4231, 0x2032, 0x2020], "B1 2"),
        ("type = 'text', count = 2", &[0x4100, 0x5A5A], "A"),
        ("type = 'text', count = 2", &[0x0041, 0x0042], "AB"),
        ("type = 'text', count = 1, byte_order = 'low_first'", &[0x4241], "AB"),
        ("type = 'text', count = 1", &[0xFFFF], "bad"),
        ("type = 'i16', scale_register = 1, scale = 0.001", &[0xFB2E, 0xFFFF], "-0.1234"),
        ("scale_register = 1", &[12, 3], "12000"),
        ("scale_register = 1", &[12, 0x8000], "bad"),
        ("sign_register = 1", &[12, 1], "-12"),
        ("sign_register = 1", &[12, 2], "bad"),
        (
            "type = 'u32', plus = { address = 2, type = 'u16', scale = 0.001 }",
            &[1, 0, 7],
            "65536.007",
        ),
        ("scale = 0.1, plus = { address = 1, scale = 1000 }", &[9999, 2], "2999.9"),
    ]);
}

#[test]
fn a_sum_is_good_only_while_all_its_parts_are() {
    let map = "point = [
        { name = 'net', sum = ['drawn'], minus = ['fed'] },
        { name = 'drawn', address = 0, scale = 0.1, unit = 'kW' },
        { name = 'fed', address = 1, scale = 0.1, unit = 'kW', invalid = ['0xFFFF'] },
        { name = 'watts', sum = ['net'], scale = 1000, unit = 'W' }]";
    assert_eq!(read(map, &[1, 3]), ["-0.2", "0.1", "0.3", "-200"]);
    let values = read(map, &[1, 0xFFFF]);
    assert!(values[0].starts_with("bad: its part fed is bad") && values[3] == values[0]);
    assert_eq!(parse(map).points[0].unit, "kW");
}

#[test]
fn a_scale_register_is_read_with_its_value_where_the_device_allows_it() {
    let points = "point = [
        { name = 'a', address = 0, type = 'u32' },
        { name = 'b', address = 2, scale_register = 4 },
        { name = 'c', address = 3 }]";
    assert_eq!(requests(&format!("max_registers = 3\n{points}")), [(0, 2), (2, 3)]);
    assert_eq!(requests(&one("scale_register = 4")), [(0, 1), (4, 1)]);
}

#[test]
fn a_write_only_point_is_never_read_and_is_left_out_of_a_reading() {
    let text = "max_gap = 5\npoint = [
        { name = 'a', address = 0 },
        { name = 'b', address = 1, access = 'write_only', write_function = 6 },
        { name = 'c', address = 2 }]";
    assert_eq!(requests(text), [(0, 1), (2, 1)]);
    assert_eq!(read(text, &[7, 8, 9]), ["7", "9"]);
    assert!(parse(text).points[1].write(&5.into()).unwrap().is_single);
}

#[test]
fn the_device_has_its_marks_and_its_pause() {
    let map = parse(&format!(
        "medium = 'Water'\nmaker = 'Acme'\nmain_total = 'a'\npause = '40ms'\n{}",
        one("counter = {}")
    ));
    assert_eq!(map.pause.map(|pause| pause.as_millis()), Some(40));
    let marks = scanloop_sdk::driver::Marks::new().with_medium(Medium::Water);
    assert_eq!(map.marks, marks.with_maker("Acme").with_main_total("a"));
}

/// Gives the type, the id, whether it is accepted, and the requests. Only the input table answers.
fn identify(identity: &str, registers: &[u16]) -> (String, Option<String>, bool, usize) {
    let map = parse(&format!("identity = {{ table = 'input', {identity} }}\n{}", one("scale = 1")));
    let (identity, mut requests) = (map.identity.unwrap(), 0);
    let (name, id) = identity
        .read(|block| {
            assert_eq!(block.table, Table::Input);
            requests += 1;
            Ok(registers[block.addresses.clone()].to_vec())
        })
        .unwrap();
    let is_accepted = identity.accepts(&name);
    (name, id, is_accepted, requests)
}

#[test]
fn an_identity_is_a_text_or_a_code_with_a_serial_number_of_any_kind() {
    let found = |name: &str, id: &str, requests| (name.into(), Some(id.into()), true, requests);
    let text = "address = 0, count = 2, starts_with = ['B 2']";
    assert_eq!(
        identify(&format!("{text}, serial = [4, 3]"), &[0x4220, 0x3233, 0, 0xE240, 1]),
        found("B23", "00123456", 1)
    );
    let code = "address = 0, codes = [341, 345]";
    let with_text = format!("{code}, serial = {{ address = 1, type = 'text', count = 2 }}");
    assert_eq!(identify(&with_text, &[345, 0x4B58, 0x3700]), found("345", "KX7", 2));
    assert_eq!(identify(&with_text, &[3450, 0, 0]), ("3450".into(), None, false, 1));
    assert_eq!(
        identify("serial = { address = 0, type = 'bcd32', count = 3 }", &[0x12, 0x3456, 0x7890]),
        found("", "1234567890", 1)
    );
    assert_eq!(
        identify("serial = { address = 0, word_order = 'low_first' }", &[0xE240, 1]),
        found("", "00123456", 1)
    );
}

#[test]
fn a_key_that_could_have_no_effect_is_a_mistake() {
    for (keys, cause) in [
        ("count = 2", "only a text"),
        ("type = 'text'", "`count`"),
        ("type = 'text', count = 1, scale = 2", "Remove `scale`"),
        ("type = 'text', count = 1, invalid = [0]", "can't hold"),
        ("table = 'coil', offset = 1", "Remove `offset`"),
        ("table = 'coil', bit = 1", "Remove `bit`"),
        ("bit = 1, max = 1", "Remove `max`"),
        ("bit = 1, bits = [1, 2]", "Remove `bits`"),
        ("bit = 16", "from 0 to 15"),
        ("bits = [1, 2, 3]", "[4, 7]"),
        ("type = 'f32', bit = 1", "integer type"),
        ("sign = 'magnitude'", "signed integer"),
        ("invalid = ['0x10000']", "can't hold"),
        ("invalid = [-1]", "can't hold"),
        ("invalid = ['7FFF']", "hex text"),
        ("min = 2, max = 1", "above"),
        ("offset = nan", "`offset`"),
        ("write_function = 6", "never written"),
        ("type = 'u32', access = 'write', write_function = 6", "16 for several"),
        ("bit = 1, access = 'write'", "overwrite the others"),
        ("bits = [0, 3], access = 'write_only'", "overwrite the others"),
        ("scale_register = 1, access = 'write'", "plain holding"),
        ("type = 'u32', scale_register = 1", "outside"),
        ("access = 'write_only'", "can be read"),
        ("minus = ['a']", "no `sum`"),
        ("sum = ['a']", "Remove `address`"),
        ("plus = { address = 1, weight = 2 }", "unknown field `weight`"),
    ] {
        let message = mistakes(&format!("\n{}", one(keys)));
        assert!(message.starts_with("map:") && message.contains(cause), "{keys}: {message}");
    }
    for (line, cause) in [
        ("main_total = 'a'", "`counter`"),
        ("main_power = 'b'", "`main_power`"),
        ("medium = 'watr'", "water"),
        ("pause = '1h'", "10s at most"),
        ("invalid = { u16 = ['0xFFFFF'] }", "can't hold"),
        ("identity = { address = 0 }", "either"),
        ("identity = { address = 0, codes = [65536] }", "fit"),
        ("identity = { codes = [1], serial = [0] }", "`address`"),
        ("identity = { table = 'coil', serial = [0] }", "`input`"),
        ("identity = { serial = { address = 0, type = 'f32' } }", "unsigned"),
    ] {
        let message = mistakes(&format!("\n{line}\n{}", one("scale = 1")));
        assert!(message.starts_with("map:2: ") && message.contains(cause), "{line}: {message}");
    }
    for (sum, cause) in [
        ("sum = ['c']", "no point"),
        ("sum = ['b']", "before"),
        ("sum = ['a', 'a']", "twice"),
        ("sum = ['a'], unit = 'kW'", "mixes"),
    ] {
        let text = format!(
            "point = [{{ name = 'a', address = 0, unit = 'W' }},\n{{ name = 'b', {sum} }}]"
        );
        let message = mistakes(&text);
        assert!(message.starts_with("map:2: ") && message.contains(cause), "{sum}: {message}");
    }
}

#[test]
fn what_is_doubtful_in_a_released_map_is_only_a_warning() {
    let second = |keys: &str| {
        let first = "{ name = 'a', address = 0, type = 'u32' }";
        format!("point = [{first},\n{{ name = 'b', {keys} }}]")
    };
    for (keys, cause) in [
        ("address = 1", "a and b overlap at address 1"),
        ("address = 0, type = 'u32'", "overlap"),
        ("address = 40001", "`address = 0` with `table = \"holding\"`"),
        ("address = 30013", "`address = 12` with `table = \"input\"`"),
        ("address = 2, word_order = 'low_first'", "single register"),
        ("address = 0, table = 'coil', unit = 'V'", "`unit`"),
        ("address = 0, table = 'coil', byte_order = 'low_first'", "on a bit"),
        ("address = 2, counter = { rollover = 0 }", "`rollover`"),
        ("address = 2, codes = [[1, 1], [1, 2]]", "twice"),
        ("address = 2, codes = [[-1, 1]]", "never hold"),
    ] {
        let warnings = parse(&second(keys)).warnings;
        let is_right = |text: &String| text.starts_with("map:2: ") && text.contains(cause);
        assert!(warnings.len() == 1 && is_right(&warnings[0]), "{keys}: {warnings:?}");
    }
    for text in [
        second("address = 1, table = 'input'"),
        second("address = 0, type = 'u32', bit = 4"),
        second("address = 0, access = 'write_only'"),
        format!("wire_addresses = true\n{}", second("address = 40001")),
    ] {
        assert_eq!(parse(&text).warnings, [""; 0], "{text}");
    }
}

#[test]
fn letter_case_counts_in_names_and_units_only() {
    let map =
        parse("[[Point]]\nName = 'Flow'\nADDRESS = 3\ntable = 'INPUT'\ntype = 'F32'\nunit = 'kW'");
    assert_eq!(map.blocks, [Block { table: Table::Input, addresses: 3..5 }]);
    assert_eq!(map.points[0].info(), scanloop_sdk::driver::PointInfo::number("Flow", "kW"));
}

#[test]
fn mistakes_are_named_with_their_lines() {
    let text = "[[point]]\nname = 'a'\naddress = 65535\ntype = 'u32'\n[[point]]\nname = 'b'\naddress = 1\ntable = 'input'\naccess = 'write'";
    let message = mistakes(text);
    assert!(message.starts_with("map:1: ") && message.contains("map:5: "), "{message}");
    let message = mistakes(&text.replace("type", "typ"));
    assert!(message.starts_with("map:4: ") && message.contains("`type`"), "{message}");
    let message = mistakes(&text.replace("65535", "400001"));
    assert!(message.starts_with("map:3: ") && message.contains("`address = 0`"), "{message}");
}

#[test]
fn a_slip_of_the_keyboard_gets_its_line_and_its_cause() {
    for (line, cause) in [
        ("name = 'flow rate'", "map:1: give this point a name"),
        ("name =\u{a0}'flow'", "special space"),
        ("name = 'flow'\nscale = 0,01", "decimal point"),
        ("name = 'flow'\n```", "Markdown"),
    ] {
        let message = mistakes(&format!("[[point]]\naddress = 0\n{line}"));
        assert!(message.starts_with("map:") && message.contains(cause), "{message}");
    }
}
